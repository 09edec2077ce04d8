"""Virtual cells from PyBaMM's DFN, on which a fit can be judged against known truth.

    python benchmarks/virtual_cells.py FOLDER [NAME...]

Each is written as FOLDER/NAME/cell.json, fit/*.bdf.parquet and test/*.bdf.parquet, and has its own kind of fit data.
SOC is 1 after a CC-CV charge at 25 degC and 0 at the emptiest point of the fit logs. Tune a method on DEVELOPMENT,
and keep HELD_OUT to judge it.
"""

import json
import os
import sys
import zlib
from dataclasses import dataclass
from functools import partial
from pathlib import Path

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

import numpy as np
import pandas as pd
import pybamm

TIME, VOLTAGE, CURRENT = "Test Time / s", "Voltage / V", "Current / A"
TEMPERATURE, COUNTER, TRUE_SOC = "Surface Temperature / degC", "Net Capacity / Ah", "True SOC / 1"
MESH = {"x_n": 8, "x_s": 4, "x_p": 8}
OUTPUTS = ["Voltage [V]", "Discharge capacity [A.h]", "Volume-averaged cell temperature [C]"]


@dataclass(frozen=True)
class Cell:
    chemistry: str
    parameter_set: str
    size_ah: float
    procedure: object  # takes a Cycler and yields (name, rows) for each fit log
    contact_mv: float  # at the parameter set's nominal 1C
    noise_mv: float
    offset: float = 0.0  # of the current sensor, as a C-rate
    gain: float = 0.0  # error of the current sensor
    charge_gain: float = 0.0  # further error on charge
    resolution_mv: float = 0.01
    glitches: int = 0  # voltage spikes in each fit log, with five times as many dropped rows
    columns: tuple = ()  # a cell whose temperature is logged also heats itself
    test_degc: tuple = (25, 25, 25)


def dfn(cell):
    """Return a built DFN whose set point, voltage limits and ambient temperature are inputs, and its parameters."""
    given, heats = pybamm.InputParameter, TEMPERATURE in cell.columns

    def control(variables):
        current, voltage = variables["Current [A]"] + given("amps"), given("volts") - variables["Voltage [V]"]
        return (1 - given("hold")) * current + given("hold") * voltage

    options = {"operating mode": control, "contact resistance": "true", "thermal": "lumped" if heats else "isothermal"}
    options["heat of mixing"] = "false"
    model, values = pybamm.lithium_ion.DFN(options), pybamm.ParameterValues(cell.parameter_set)
    model.events = [
        pybamm.Event("floor", model.variables["Voltage [V]"] - given("floor")),
        pybamm.Event("ceiling", given("ceiling") - model.variables["Voltage [V]"]),
        pybamm.Event("taper", 1 - given("hold") * (1 + model.variables["Current [A]"] + given("amps"))),
    ]
    values["Ambient temperature [K]"] = given("kelvin")
    values["Contact resistance [Ohm]"] = 1e-3 * cell.contact_mv / values["Nominal cell capacity [A.h]"]
    if heats:  # 25 mW/K per Ah, as for a cylindrical cell in a chamber with a fan
        cooling = 0.025 * values["Nominal cell capacity [A.h]"] / values["Cell cooling surface area [m2]"]
        values["Total heat transfer coefficient [W.m-2.K-1]"] = cooling
    simulation = pybamm.Simulation(model, parameter_values=values, var_pts=model.default_var_pts | MESH)
    simulation.build()
    return simulation.built_model, values


class Cycler:
    """Runs steps on one cell and keeps true rows. Currents are C-rates, and charge is in units of 1C for an hour."""

    def __init__(self, cell, rng):
        self.model, values = dfn(cell)
        self.solver = pybamm.IDAKLUSolver(rtol=1e-6, atol=1e-7, output_variables=OUTPUTS)
        self.floor, self.ceiling = values["Lower voltage cut-off [V]"], values["Upper voltage cut-off [V]"]
        self.rng, self.one_c, self.degc, self.state = rng, values["Nominal cell capacity [A.h]"], 25, None
        self.rows = [np.zeros((1, 6))]
        self.run(-0.1)
        empty = self.charge
        self.cccv()
        self.rest(7200, 600)
        self.full, self.one_c = self.state, self.one_c * (self.charge - empty)

    @property
    def charge(self):
        return self.rows[-1][-1, 4]

    def run(self, rate, seconds=2e5, dt=30.0, hold=False, logged=True):
        """Apply `rate`, or hold the upper voltage until the current falls to it. Return False if a limit ends it."""
        floor, ceiling = self.floor if rate < 0 else 0, self.ceiling if rate > 0 and not hold else 9
        inputs = {"amps": rate * self.one_c, "volts": self.ceiling, "hold": float(hold), "kelvin": self.degc + 273.15}
        inputs |= {"floor": floor, "ceiling": ceiling}
        times = np.append(np.arange(0, seconds - dt / 2, dt) if seconds > dt else 0, seconds)
        try:
            solution = self.solver.step(self.state, self.model, seconds, t_interp=times, inputs=inputs, save=False)
        except pybamm.SolverError as error:
            if "non-positive at initial conditions" not in str(error):
                raise
            return False
        volts, drawn_ah, degc = (solution[name].entries for name in OUTPUTS)
        if not floor < volts[0] < ceiling:
            return False
        elapsed, finished = solution.t - solution.t[0], solution.termination == "final time"
        rates = -3600 * np.diff(drawn_ah) / np.diff(elapsed) / self.one_c if hold else np.full(len(volts) - 1, rate)
        charge = self.charge + np.cumsum(rates * np.diff(elapsed)) / 3600
        time_s = self.rows[-1][-1, 0] + elapsed[1:]
        self.rows.append(np.column_stack([time_s, volts[1:], rates, degc[1:], charge, np.full(len(rates), logged)]))
        solution.termination = "final time"  # the solver does not step on from an event
        self.state = solution
        return finished

    def rest(self, seconds, dt=30.0, fast_dt=None):
        """Rest, logging the first minute every `fast_dt` if that is given."""
        if fast_dt:
            self.run(0, 60, fast_dt)
        self.run(0, seconds - 60 * bool(fast_dt), dt)

    def cccv(self, rate=0.5, dt=30.0, logged=True):
        self.run(rate, dt=dt, logged=logged)
        self.run(0.025, dt=dt, hold=True, logged=logged)

    def start(self, level=1.0, degc=25, dt=10.0):
        """Begin a log with a short rest, `level` full and settled at `degc`."""
        self.state, self.degc, self.rows = self.full, 25, [np.zeros((1, 6))]
        if level < 1:
            self.run(-0.5, 7200 * (1 - level))
        self.degc = degc
        self.rest(10800, 3600)
        self.take()
        self.rest(max(30, 2 * dt), dt)

    def take(self):
        """Return the rows since the last call. The last of them also opens the next log."""
        rows = np.vstack(self.rows)
        self.rows = [rows[-1:]]
        return pd.DataFrame(rows, columns=[TIME, VOLTAGE, "rate", TEMPERATURE, "charge", "logged"])

    def drive(self, mean_rate, peak_rate, dt=1.0, seconds=np.inf):
        """Apply random steps of 2 to 60 s, with stops and regeneration, until the cut-off or for `seconds`."""
        while seconds > 0:
            kind = self.rng.choice(4, p=[0.15, 0.2, 0.5, 0.15])
            low, high, longest = [(0, 0, 60), (0.1, 1, 20), (-2 * mean_rate, -0.2, 60), (-peak_rate, -1.5, 20)][kind]
            rate, step_s = self.rng.uniform(low, high), dt * np.ceil(self.rng.uniform(2, longest) / dt)
            if not self.run(rate, step_s, dt) and rate < 0:
                return
            seconds -= step_s

    def pulses(self, rate, dt):
        """Apply the 10 s discharge and charge pulses of an HPPC test."""
        for pulse_rate, rest_s in ((-rate, 40), (0.75 * rate, 180)):
            self.run(pulse_rate, 10, dt)
            self.rest(rest_s, 1)


def steady(cycler, rate, dt, degc=25):
    cycler.start(degc=degc, dt=dt)
    cycler.run(-rate, dt=dt)
    return f"{rate:g}C", cycler.take()


def slow_cycle(cycler, rate):
    cycler.start(dt=30)
    cycler.run(-rate)
    cycler.rest(3600)
    cycler.cccv(rate)
    return f"{rate:g}C-cycle", cycler.take()


def hppc(cycler, degc, dt, logged=True):
    cycler.start(degc=degc, dt=1)
    more = True
    while more:
        cycler.pulses(2 if degc > 15 else 1, dt)
        more = cycler.run(-0.5, 720, 5, logged=logged)
        cycler.run(0, 60, 1, logged=logged)
        cycler.run(0, 3480, 30, logged=logged)
        cycler.rest(60, 10)
    cycler.run(-0.5, 600, 1)
    return f"HPPC-{degc}degC", cycler.take()


def hppc_and_slow(cycler):
    """HPPC and a C/20 discharge"""
    yield hppc(cycler, 25, 0.1)
    yield steady(cycler, 0.05, 30)


def hppc_with_gaps(cycler, temperatures):
    """HPPC at three temperatures, whose discharges between levels are not logged"""
    for degc in temperatures:
        yield hppc(cycler, degc, 0.2, logged=False)


def gitt(cycler):
    """pulse-rest alone"""
    cycler.start()
    while cycler.run(-0.5, 300, 1):
        cycler.rest(3600, 30, 1)
    cycler.rest(3600, 30, 1)
    yield "GITT", cycler.take()


def one_cycle(cycler):
    """a CC-CV charge from part full and a 1C discharge"""
    cycler.start(0.4)
    cycler.cccv(dt=10)
    cycler.rest(1800, 10)
    cycler.run(-1, dt=10)
    cycler.rest(600, 10)
    yield "charge-and-1C", cycler.take()


def cycles(cycler):
    """twelve CC-CV and 1C cycles, whose charge current reads high"""
    cycler.start()
    for _ in range(12):
        cycler.run(-1, dt=10)
        cycler.rest(600)
        cycler.cccv()
        cycler.rest(600)
    yield "cycles", cycler.take()


def four_rates(cycler):
    """steady discharges at four rates"""
    for rate, dt in ((0.2, 20), (0.5, 10), (1, 5), (2, 2)):
        yield steady(cycler, rate, dt)


def rates_and_drive(cycler):
    """two steady discharges, and a drive from 80 % SOC"""
    yield steady(cycler, 0.1, 30)
    yield steady(cycler, 1, 5)
    cycler.start(0.8, dt=0.5)
    cycler.drive(0.5, 2, 0.5, 3600)
    yield "drive", cycler.take()


def single_pulses(cycler):
    """single pulses in separate files, and a slow cycle"""
    for percent in (90, 70, 50, 30, 15):
        cycler.start(percent / 100, dt=1)
        cycler.run(-2, 20, 0.1)
        cycler.rest(300, 1, 0.1)
        yield f"pulse-{percent}", cycler.take()
    yield slow_cycle(cycler, 0.05)


def drive_alone(cycler):
    """a random-step drive alone"""
    cycler.start(dt=2)
    cycler.drive(0.35, 1.8, 2)
    cycler.rest(600, 2)
    yield "random-steps", cycler.take()


def consecutive_files(cycler):
    """one pulse-rest discharge and charge, cut into consecutive files"""
    cycler.start()
    for rate, steps in ((-1, 5), (-1, 5), (-0.5, 9), (0.5, 11)):
        for _ in range(steps):
            more = cycler.run(rate, 270 if rate < 0 else 540, 2)
            cycler.rest(1800, 20, 2)
            if not more:
                break
        yield "part", cycler.take()


def unlogged_recharge(cycler):
    """a C/3 discharge and 1.5C pulses, with an unlogged recharge in the hours between"""
    cycler.start(dt=5)
    cycler.run(-1 / 3, dt=5)
    cycler.rest(900, 5)
    cycler.cccv(logged=False)
    cycler.run(0, 4 * 3600, 600, logged=False)
    cycler.rest(60, 5)
    while cycler.run(-1.5, 180, 1):
        cycler.rest(900, 15, 1)
    yield "two-discharges", cycler.take()


def test_logs(cycler, temperatures):
    """Yield a drive from full, a steady discharge and, given a third temperature, a drive from part full."""
    cycler.start(degc=temperatures[0], dt=1)
    cycler.drive(0.8, 3, seconds=7000)
    yield "drive", cycler.take()
    yield steady(cycler, cycler.rng.choice([0.7, 1.3]), 2, temperatures[1])
    for degc in temperatures[2:]:
        cycler.start(cycler.rng.uniform(0.6, 0.75), degc, dt=1)
        cycler.drive(0.5, 2.5, seconds=3600)
        yield "drive-part-full", cycler.take()


CELLS = {
    "nmc-hppc": Cell("NMC", "Chen2020", 5, hppc_and_slow, 15, 0.3, 2e-4, 0.001, columns=(TEMPERATURE,)),
    "lfp-gitt": Cell("LFP", "Prada2013", 100, gitt, 20, 0.5, -2e-4, -0.002, resolution_mv=1),
    "lco-coin": Cell("LCO", "Marquis2019", 0.005, one_cycle, 40, 0.2, 2e-3, 0.003, test_degc=(25, 25)),
    "lco-cycles": Cell("LCO", "Ramadass2004", 2, cycles, 10, 1, charge_gain=0.02, glitches=4, test_degc=(25, 25)),
    "nca-rates": Cell("NCA", "NCA_Kim2011", 3.2, four_rates, 25, 2, -1e-3, 0.005, glitches=2, columns=(TEMPERATURE,)),
    "lfp-drive": Cell("LFP", "Prada2013", 20, rates_and_drive, 10, 1, 5e-4, -0.004, glitches=3),
    "nmc-gaps": Cell("NMC", "OKane2022", 50, partial(hppc_with_gaps, temperatures=(5, 25, 40)), 10, 0.4, 1e-4, 0.002,
                     columns=(TEMPERATURE, COUNTER), test_degc=(10, 35, 20)),
    "nca-pulses": Cell("NCA", "NCA_Kim2011", 0.5, single_pulses, 35, 0.5, 3e-4, -0.003, resolution_mv=1),
    "lco-drive": Cell("LCO", "Ai2020", 3, drive_alone, 20, 1.5, -2e-3, 0.004, glitches=4, columns=(TEMPERATURE,)),
    "nco-gaps": Cell("NCO", "Ecker2015", 7.5, partial(hppc_with_gaps, temperatures=(10, 25, 45)), 15, 0.5, 0, -0.001,
                     columns=(TEMPERATURE,), test_degc=(15, 35, 25)),
    "lfp-parts": Cell("LFP", "Prada2013", 1.1, consecutive_files, 35, 0.3, 3e-4, 0.002, columns=(COUNTER,)),
    "nmc-recharge": Cell("NMC", "Mohtat2020", 60, unlogged_recharge, 20, 0.8, 1e-3, -0.005, resolution_mv=1,
                         glitches=3, test_degc=(25, 25)),
}  # fmt: skip
DEVELOPMENT, HELD_OUT = tuple(CELLS)[:7], tuple(CELLS)[7:]


def measured(rows, cell, rng, mild=False, counter_ah=0.0):
    """Return the log that the cell's sensors make of true rows. Mild faults are a fraction of the usual ones."""
    share, count, rate = 0.25 if mild else 1, len(rows), rows["rate"]
    amps = cell.size_ah * (rate + share * (rate * cell.gain + cell.offset) + rng.normal(0, 2e-4, count))
    amps += cell.size_ah * rate.clip(lower=0) * cell.charge_gain * (not mild)
    millivolts = rng.normal(1e3 * rows[VOLTAGE], min(cell.noise_mv, 1) if mild else cell.noise_mv)
    log = pd.DataFrame({TIME: (rows[TIME] - rows[TIME].iloc[0]).round(4), CURRENT: amps})
    log[VOLTAGE] = 1e-3 * cell.resolution_mv * np.round(millivolts / cell.resolution_mv)
    log[TEMPERATURE] = rng.normal(rows[TEMPERATURE], 0.05).round(2)
    log[COUNTER] = counter_ah + (amps * rows[TIME].diff().fillna(0)).cumsum() / 3600
    log = log.loc[rows["logged"] > 0, [TIME, VOLTAGE, CURRENT, *cell.columns]].drop_duplicates(TIME)
    spikes = 0 if mild else cell.glitches
    chosen = rng.choice(log.index[1:-1], 6 * spikes, replace=False)
    log.loc[chosen[:spikes], VOLTAGE] += rng.choice([-1, 1], spikes) * rng.uniform(0.03, 0.3, spikes)
    return log.drop(chosen[spikes:])


def write_cell(folder, cell):
    rng = np.random.default_rng(zlib.crc32(folder.name.encode()))
    cycler = Cycler(cell, rng)
    fit = list(cell.procedure(cycler))
    depth = -min(rows["charge"][rows["logged"] > 0].min() for _, rows in fit)
    logs, counter_ah = {}, 0.0
    for number, (name, rows) in enumerate(fit, 1):
        log = logs[f"fit/{number:02}-{name}"] = measured(rows, cell, rng, counter_ah=counter_ah)
        if cell.procedure is consecutive_files:
            counter_ah = log[COUNTER].iloc[-1]
    for number, (name, rows) in enumerate(test_logs(cycler, cell.test_degc), 1):
        rows = rows[rows["charge"].cummin() >= -depth]
        log = logs[f"test/{number:02}-{name}"] = measured(rows, cell, rng, mild=True)
        log[TRUE_SOC] = 1 + rows["charge"] / depth
    for name, log in logs.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        log.to_parquet(folder / f"{name}.bdf.parquet", index=False)
    kind = getattr(cell.procedure, "func", cell.procedure).__doc__
    about = {
        "about": f"Virtual {cell.chemistry}, {cell.size_ah:g} Ah, PyBaMM's DFN with {cell.parameter_set}. Fit: {kind}",
        "capacity_ah": depth * cell.size_ah,
        "measured_ah": depth * cell.size_ah,
        "bounds": {},
        "start_soc": [1 + rows["charge"].iloc[0] / depth for _, rows in fit],
    }
    (folder / "cell.json").write_text(json.dumps(about, indent=1) + "\n", encoding="utf-8")


def generate(folder, names=None):
    """Write the named cells, or all of them, under `folder`. A cell that has its cell.json is left as it is."""
    names = list(CELLS if names is None else names)
    if unknown := [name for name in names if name not in CELLS]:
        raise ValueError(f"There is no virtual cell {', '.join(unknown)}. Choose from {', '.join(CELLS)}.")
    for name in names:
        if not (Path(folder) / name / "cell.json").exists():
            write_cell(Path(folder) / name, CELLS[name])


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    generate(sys.argv[1], sys.argv[2:] or None)
