"""Choosing the samples to log, and gathering them and the events into blocks for the listeners."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from instruments import columns
from instruments.bench import Bench
from procedures.listeners import Block, Listener
from procedures.safety import Trip
from procedures.state import RunState

_EDGE_S = 0.1  # the logging period just after a step begins
_GROWTH = 0.1  # from there it grows, as this fraction of the time since
_FLUSH_S, _FLUSH_ROWS = 0.25, 8192


def labels_for(bench: Bench) -> list[str]:
    series = bench.settings.cell.series
    sensors = bench.daq.temperature_sensors if bench.daq else 0
    return [
        *(columns.TIME, columns.VOLTAGE, columns.CURRENT, columns.UNIX_TIME),
        *(columns.STEP, columns.CYCLE, columns.NET_CAPACITY),
        *(columns.per_cell(columns.VOLTAGE, series) if series > 1 else []),
        *([columns.SURFACE_TEMPERATURE] if sensors else []),
        *(f"Surface Temperature T{n + 1} / degC" for n in range(sensors) if sensors > 1),
        *([columns.AMBIENT_TEMPERATURE] if bench.chamber else []),
    ]


class Journal:
    def __init__(self, labels: Sequence[str], state: RunState, listeners: Sequence[Listener], virtual: bool) -> None:
        self.labels, self.state, self.listeners, self.virtual = labels, state, list(listeners), virtual
        self._rows: list[Sequence[float]] = []
        self._events: list[dict[str, Any]] = []
        self._unlogged: Sequence[float] | None = None
        self._reported: set[Listener] = set()
        self._flushed = time.monotonic()
        self.begin(0.0, math.inf)

    def begin(self, time_s: float, period_s: float) -> None:
        """Log the last sample before an edge, and start logging fast. A period of 0 logs every sample."""
        self.keep_last()
        self._edge_at, self._period_s, self._edge_s = time_s, period_s, min(_EDGE_S, period_s)
        self.due_s = time_s + self._edge_s

    def offer(self, jumped: bool) -> None:
        """Log the state's sample if it is due. Both sides of a jump in the current are always logged."""
        now = self.state
        if jumped:
            self.keep_last()
        cells, degrees = now.cell_v, now.temperatures_c
        row = [now.time_s, sum(cells), now.current_a, now.unix_s, now.step_count, now.cycle_count, now.net_ah]
        row += cells if len(cells) > 1 else ()
        row += [sum(degrees) / len(degrees), *(degrees if len(degrees) > 1 else ())] if degrees else ()
        row += () if now.air_c is None else (now.air_c,)
        self._unlogged = row
        since = now.time_s - self._edge_at + 1e-6
        if self._period_s and since >= self.due_s - self._edge_at:
            # Due times lie on grids that start at the edge, so they do not drift.
            grid = self._period_s
            if _GROWTH * since < grid:
                grid = self._edge_s * 2 ** max(math.floor(math.log2(_GROWTH * since / self._edge_s)), 0)
            self.due_s = self._edge_at + (since // grid + 1) * grid
            self.keep_last()
        elif jumped or not self._period_s:
            self.keep_last()

    def keep_last(self) -> None:
        if self._unlogged:
            self.add(self._unlogged)
            self._unlogged = None

    def add(self, row: Sequence[float]) -> None:
        self._rows.append(row)

    def event(self, kind: str, message: str) -> None:
        self._events.append(
            {"time_s": self.state.time_s, "unix_s": self.state.unix_s, "kind": kind, "message": message}
        )

    def tick(self) -> None:
        """Hand over a block when one is due, and see how the listeners are doing."""
        if len(self._rows) >= _FLUSH_ROWS or time.monotonic() - self._flushed >= _FLUSH_S:
            self.flush()
        for listener in self.listeners:
            if listener.problem:
                self._report(listener)

    def flush(self) -> None:
        rows = np.array(self._rows, dtype=float).reshape(-1, len(self.labels))
        block = Block(self.labels, rows, self._events, self.state.snapshot())
        self._rows, self._events = [], []
        for listener in self.listeners:
            listener.hand(block, may_wait=self.virtual)
        self._flushed = time.monotonic()

    def wait(self) -> None:
        """Wait for the listeners to take what they were handed. Only for when the outputs are off."""
        for listener in self.listeners:
            listener.wait()

    def settle(self) -> None:
        self.keep_last()
        self.flush()
        self.wait()
        for listener in sorted(self.listeners, key=lambda listener: listener.essential):
            if listener.problem:
                self._report(listener)

    def close(self) -> None:
        self.flush()
        for listener in self.listeners:
            listener.close()

    def _report(self, listener: Listener) -> None:
        if listener.essential:
            raise Trip(f"{listener.name} failed ({listener.problem})")
        if listener not in self._reported:
            self._reported.add(listener)
            self.event("warning", f"{listener.name} was dropped, and the run goes on: {listener.problem}")
