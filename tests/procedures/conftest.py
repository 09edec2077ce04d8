from types import SimpleNamespace

import pandas as pd
import pytest

from procedures.listeners import Listener
from procedures.preflight import check_steps
from procedures.runner import Runner
from procedures.steps import as_steps


@pytest.fixture
def play():
    """Check and run steps on a simulation, in memory. Returns the state, the log and the events."""

    def run(sim, steps, soc=None, listeners=(), control=None):
        blocks, steps = [], as_steps(steps)
        check_steps(steps, sim.bench, soc is not None)
        runner = Runner(sim.bench, [Listener("test", blocks.append, essential=True), *listeners], control)
        if soc is not None:
            runner.state.full_at_ah = (1 - soc) * sim.bench.settings.cell.capacity_ah
        runner.start()
        runner.run(steps)
        runner.finish()
        log = pd.concat([block.table() for block in blocks], ignore_index=True)
        log = log.rename(
            columns={"Test Time / s": "t", "Voltage / V": "v", "Current / A": "i", "Step Count / 1": "step"}
        )
        log = log.rename(columns={"Net Capacity / Ah": "ah", "Surface Temperature / degC": "temp"})
        return SimpleNamespace(state=runner.state, log=log, events=[e for block in blocks for e in block.events])

    return run
