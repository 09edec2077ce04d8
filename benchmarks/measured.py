"""The measured data, which is not part of labctl. docs/results.md says where it comes from and how to lay it out."""

import os
import sys
import warnings
from pathlib import Path

import numpy as np

import labctl

warnings.simplefilter("ignore", labctl.LabctlWarning)
DATA = Path(os.environ.get("LABCTL_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
TIME, CURRENT, VOLTAGE = "Test Time / s", "Current / A", "Voltage / V"
CELSIUS, SOC, MODEL_VOLTAGE = "Surface Temperature / degC", "SOC / 1", "Model Voltage / V"
PANASONIC, CAPACITY_AH = "panasonic-18650pf", 2.9
FOLDERS = {25: "25degC", 10: "10degC", 0: "0degC", -10: "n10degC", -20: "n20degC"}
LAB_TESTS, UNSEEN = ("*HPPC*", "*dis5_10p*", "*C20*", "*Dis1C*", "eis/*EIS*"), ("*Cycle_2*", "*US06*", "*HWF*")


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def files(*patterns):
    """End the script if there are none."""
    found = [file for pattern in patterns for file in sorted(DATA.glob(pattern))]
    if not found:
        print(f"The rest is skipped: {DATA} has no {patterns[0]}. Set LABCTL_DATA to the data's folder.")
        sys.exit()
    return found


def panasonic(patterns, temperatures=FOLDERS):
    return [f for t in temperatures for f in sorted(files(*(f"{PANASONIC}/{FOLDERS[t]}/{p}" for p in patterns)))]


def drive_cycle(path):
    """Return a cycle from its first load on, and its SOC by the tester's counter, which the log is left without."""
    log = labctl.convert(path).drop_duplicates(TIME)
    soc = 1 + (log["Net Capacity / Ah"] - log["Net Capacity / Ah"].iloc[0]) / CAPACITY_AH
    driven = (log[CURRENT].abs() > 0.02).cummax()
    return log.loc[driven, [TIME, CURRENT, VOLTAGE, CELSIUS]].reset_index(drop=True), soc[driven].to_numpy()


def voltage_errors(model, log, soc):
    """Return the open-loop error in means of one second, with the SOC of each."""
    errors = (labctl.simulate(model, log, soc[0])[MODEL_VOLTAGE] - log[VOLTAGE]).to_frame("error").assign(soc=soc)
    return errors.groupby((log[TIME] - log[TIME].iloc[0]) // 1).mean()


def panasonic_model(*, anew=False):
    """Fit the lab tests and Cycle 1 at all five temperatures. That is done once in a run of the benchmarks."""
    kept = Path(os.environ["LABCTL_SCRATCH"], "panasonic.json") if "LABCTL_SCRATCH" in os.environ else None
    if kept and kept.exists() and not anew:
        return labctl.Model.load(kept)
    return labctl.identify(panasonic(LAB_TESTS) + panasonic(["*Cycle_1*"]), CAPACITY_AH, out=kept, force=True)
