"""A script that decides between steps:  labctl run examples/find_pulse_limit.py --bench sim --out limit

A first parameter named `run` gets the run itself. Without the command line, use `labctl.open_run`.
"""

import labctl
from procedures import Below, CellVolts, CRate, Discharge, Rest


def procedure(run: labctl.Run, floor_v: float = 3.0, most_c_rate: int = 6) -> None:
    """Raise a 10 s pulse by 1C at a time, until it pulls a cell down to `floor_v`."""
    for c_rate in range(1, most_c_rate + 1):
        pulse = Discharge(CRate(c_rate), seconds=10, until=Below(CellVolts(floor_v)), log_s=0.1)
        step = run.do(pulse).step_count
        lowest_v = run.status.samples().query(f"`Step Count / 1` == {step}")["Voltage / V"].min()
        print(f"{c_rate}C: {lowest_v:.3f} V")
        if lowest_v <= floor_v:
            return
        run.do(Rest(seconds=120))
