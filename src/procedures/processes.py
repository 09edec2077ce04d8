"""Starting a Python module as a process that can outlive this one."""

import os
import subprocess
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any


def start_module(
    module: str, *arguments: str, variables: Mapping[str, str] | None = None, **options: Any
) -> "subprocess.Popen[bytes]":
    """It survives a closed terminal, and a signal to this process's whole group.

    The `variables` are added to its environment. The options are Popen's.
    """
    paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path if path)
    start: Callable[..., subprocess.Popen[bytes]] = partial(
        subprocess.Popen,
        [sys.executable, "-P", "-m", module, *arguments],
        env={**os.environ, "PYTHONPATH": paths, "PYTHONIOENCODING": "utf-8", **(variables or {})},
        **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL) | options,
    )
    if sys.platform != "win32":
        return start(start_new_session=True)
    flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
    # An SSH server or an editor may hold us in a job, whose processes all die together. Not every job can be left.
    with suppress(PermissionError):
        return start(creationflags=flags | subprocess.CREATE_BREAKAWAY_FROM_JOB)
    return start(creationflags=flags)
