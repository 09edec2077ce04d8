"""Models 1 to 3 of Jung, Jeon and Park on the Panasonic cell's spectra and HPPC logs. Give that data set's folder."""

import sys
import warnings
from pathlib import Path

import numpy as np

import labctl

warnings.simplefilter("ignore", labctl.LabctlWarning)
DATA = Path(sys.argv[1])
given = [labctl.convert(file) for pattern in ("*/*HPPC*", "*/eis/*EIS*") for file in sorted(DATA.glob(pattern))]
cold = {
    folder: [labctl.convert(next((DATA / folder).glob(name))) for name in ("*HPPC*", "*Cycle_1*")]
    for folder in ("n10degC", "n20degC")
}

for method in "eis-hppc", "fit":
    models = [labctl.identify(given, 2.9, structure=f"model{n}", method=method) for n in (1, 2, 3)]
    for folder, logs in cold.items():
        for name, log in zip(("HPPC under load", "Cycle 1"), logs, strict=True):
            scored = log["Current / A"].abs() > 0.1 if "HPPC" in name else log.index
            errors = [(labctl.simulate(m, log, 1.0)["Model Voltage / V"] - log["Voltage / V"])[scored] for m in models]
            one, two, three = (1e3 * np.sqrt(np.mean(error**2)) for error in errors)
            gains = f"gains {one / two:.1f} and {one / three:.1f}"
            print(f"{method}, {folder}, {name}: {one:.0f}, {two:.0f}, {three:.0f} mV; {gains}")
