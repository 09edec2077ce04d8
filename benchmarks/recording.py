"""A DAQ at 48,000 readings a second, in real time, through limit checks and recorder: python benchmarks/recording.py"""

import tempfile
import time
from dataclasses import replace

import numpy as np

import labctl
from instruments.burst import Burst
from instruments.clock import RealClock
from instruments.sim.bench import particle_cells, simulated_settings
from instruments.sim.ideal import IdealInstruments
from instruments.sim.rig import Rig
from labctl.benches.finding import simulated
from procedures import Rest

RATE, SECONDS = 48_000, 20


class WallClock(RealClock):
    virtual = True  # there are no real instruments to lock or guard


class FastDaq:
    """Each reading's voltage holds its number, so that a lost one shows."""

    temperature_sensors = 1

    def __init__(self, clock):
        self.clock, self.began, self.count, self.backlog_s = clock, None, 0, 0.0

    def identify(self):
        return "fast DAQ"

    def read(self):
        self.began = self.began or self.clock.now()
        first, self.count = self.count, int((self.clock.now() - self.began) * RATE) + 1
        self.backlog_s = max(self.backlog_s, (self.count - first) / RATE)
        n = np.arange(first, self.count)
        return Burst(np.column_stack([self.began + n / RATE, 0.0 * n, 3.87 + n * 1e-9, 25.0 + 0 * n]), cells=1)

    def close(self):
        pass


settings, clock = simulated_settings().model_copy(update={"sample_s": 0.1, "chamber": None}), WallClock()
like = simulated(settings, None)
cycler = IdealInstruments(Rig(particle_cells(settings, 0.7), clock), like)
bench = replace(like, clock=clock, cycler=cycler, daq=FastDaq(clock))
with tempfile.TemporaryDirectory() as folder:
    run, began = labctl.run, time.process_time()
    done = run([Rest(seconds=SECONDS, log_s=0.5 / RATE)], bench, folder)
    cpu_s = time.process_time() - began
    log = done.samples()
    in_step = log[(log["Step Count / 1"] == 1) & (log["Test Time / s"] < SECONDS)]
    numbers = np.round((in_step["Voltage / V"].to_numpy() - 3.87) / 1e-9)
    print(f"{len(numbers):,} rows, {int((np.diff(numbers) - 1).sum())} lost; longest wait {bench.daq.backlog_s:.2f} s")
    print(f"{len(numbers) / cpu_s:,.0f} rows per CPU second, {len(numbers) / cpu_s / RATE:.1f} times the DAQ's rate")
