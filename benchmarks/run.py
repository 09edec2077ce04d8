"""Rerun the figures of docs/results.md and docs/papers.md: python start.py benchmarks [NAME...]

A name is a group or a script. With none, the speed group runs.
"""

import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

GROUPS = {
    "speed": ["simulation", "pulse_fit", "spectrum_fit", "estimation", "recording", "reading", "plotting", "growth"],
    "accuracy": ["cells", "leave_one_out", "panasonic", "other_cells", "exports"],
    "safety": ["guardian", "long_run"],
    "papers": ["nam_2022", "kim_2008", "kim_2014", "jung_2020", "high_gain"],
}
SCRIPTS = [script for scripts in GROUPS.values() for script in scripts]
CHOICES = GROUPS | {"all": SCRIPTS} | {script: [script] for script in SCRIPTS}


def main(names):
    if not CHOICES.keys() >= set(names):
        sys.exit(f"{__doc__}\nChoose from {', '.join(CHOICES)}.")
    memory_gb = psutil.virtual_memory().total / 2**30
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, {memory_gb:.0f} GB, {sys.version[:6]}")
    failed = []
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"PYBAMM_DISABLE_TELEMETRY": "true", "LABCTL_SCRATCH": scratch}
        for script in dict.fromkeys(script for name in names for script in CHOICES[name]):
            print(f"\n== {script}", flush=True)
            began = time.monotonic()
            if subprocess.call([sys.executable, Path(__file__).with_name(f"{script}.py")], env=environment):
                failed.append(script)
            print(f"({time.monotonic() - began:.0f} s)", flush=True)
    return f"These failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or ["speed"]))
