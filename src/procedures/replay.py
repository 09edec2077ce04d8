"""Playing a log through the runner. Its rows reach the listeners as they were recorded."""

import math
from collections.abc import Iterator, Sequence

from instruments.sim.replay import RecordedInstruments
from procedures.control import Control
from procedures.listeners import Listener
from procedures.runner import Runner
from procedures.sampler import Sampler
from procedures.state import RunState
from procedures.steps import Step


class Replay(Step):
    """Lasts as long as the log."""

    def __str__(self) -> str:
        return "Replay"


class _RecordedSampler(Sampler):
    """Nothing is checked: the cell is past saving, and gaps and odd values are part of the record."""

    recorded: RecordedInstruments

    def restart(self) -> None:
        """No reading is dropped."""

    def take(self) -> Iterator[RunState]:
        state = self.state
        for reading in self.recorded.read():
            _, state.current_a, state.cell_v, state.temperatures_c = reading
            row, state.time_s, state.net_ah = self.recorded.next_row()
            state.unix_s = self._unix_zero_s + state.time_s
            self.journal.add(row)
            yield state


class ReplayRunner(Runner):
    def __init__(self, recorded: RecordedInstruments, listeners: Sequence[Listener], control: Control) -> None:
        super().__init__(recorded.bench(), listeners, control)
        self.journal.labels = recorded.labels
        self.sampler = sampler = _RecordedSampler(self.bench, self.state, self.journal)
        sampler.recorded = recorded
        self.sample_s = recorded.tick_s

    def _log_from(self, time_s: float, step: Step) -> None:
        self.journal.due_s = math.inf

    def _wait(self, state: str, reason: str, seconds: float) -> None:
        """A pause holds the log still."""
        assert isinstance(self.sampler, _RecordedSampler)
        with self.sampler.recorded.paused():
            super()._wait(state, reason, seconds)
