"""MATLAB logs: equally long vectors, either as variables or as the fields of a struct."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io

from instruments.errors import LabctlError
from instruments.files.table import RawTable, from_frame


def read_matlab(path: Path) -> RawTable:
    try:
        with path.open("rb") as file:
            variables = scipy.io.loadmat(file, squeeze_me=True)
    except NotImplementedError:
        raise LabctlError("MATLAB 7.3 files cannot be read. Save it again with save(..., '-v7').") from None
    except Exception as error:  # scipy raises many types on damaged input
        raise LabctlError(f"the MATLAB file is damaged ({error}).") from None
    groups = {"": variables}
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            groups[name] = dict(zip(value.dtype.names, value.item(), strict=True))
    tables = {name: vectors for name, group in groups.items() if len(vectors := _vectors(group)) > 1}
    if not tables:
        raise LabctlError("the MATLAB file holds no equally long vectors, such as Time, Current and Voltage.")
    if len(tables) > 1:
        names = ", ".join(name or "its own variables" for name in tables)
        raise LabctlError(f"the MATLAB file holds several tables ({names}). Save the one that you want by itself.")
    return from_frame(pd.DataFrame(tables.popitem()[1]))


def _vectors(group: dict[str, Any]) -> dict[str, Any]:
    vectors = {
        name: value.astype(float)
        for name, value in group.items()
        if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "iuf"
    }
    common = [length for length, _ in Counter(map(len, vectors.values())).most_common(1)]
    return {name: value for name, value in vectors.items() if len(value) in common}
