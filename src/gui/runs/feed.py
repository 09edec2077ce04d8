"""A run's tables, kept up to date from its folder by threads of their own."""

import threading
from collections.abc import Callable
from functools import partial

import pandas as pd

from gui.background.tasks import Job
from gui.phrasing import worded
from gui.plots.envelope import Envelope
from gui.plots.panels import with_bands
from instruments.columns import cell_voltages
from labctl.runs.folder import RunFolder
from labctl.runs.stream import Tail
from labctl.runs.tracking import Tracker, compile_tracker

_LOOK_S = 0.25  # as often as a runner writes


class Feed:
    """Each table has its own thread, so that on opening a long run the samples do not wait for the slower RLS."""

    def __init__(self, folder: RunFolder) -> None:
        self.samples, self.estimates, self.tracked = Envelope(), Envelope(), Envelope()
        self.problem = ""
        self._folder, self._over = folder, threading.Event()
        self._tracker: Tracker | None = None
        lanes: list[tuple[Tail, Callable[[pd.DataFrame], pd.DataFrame], Envelope]] = [
            (Tail(folder.sample_stream), lambda part: part, self.samples),
            (Tail(folder.estimate_stream), with_bands, self.estimates),
            (Tail(folder.sample_stream), self._track, self.tracked),
        ]
        for lane in lanes:
            threading.Thread(target=self._follow, args=lane, name="feed", daemon=True).start()

    def close(self) -> None:
        self._over.set()

    def _follow(self, tail: Tail, make: Callable[[pd.DataFrame], pd.DataFrame], table: Envelope) -> None:
        try:
            while not self._over.is_set():
                for part in tail.news():
                    table.append(make(part))
                    if self._over.is_set():
                        return
                self._over.wait(_LOOK_S)
        except Exception as error:
            self.problem = f"Some plots have stopped; the run is not affected. {worded(error)}"

    def _track(self, samples: pd.DataFrame) -> pd.DataFrame:
        if not self._tracker:
            cells = len(cell_voltages(samples))
            Job(partial(compile_tracker, self._folder.path, cells)).result()  # here, that would slow the window
            self._tracker = Tracker(self._folder, cells)
        return self._tracker(samples)
