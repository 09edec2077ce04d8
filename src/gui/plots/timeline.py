"""Plots against time that pan and zoom together, with one cursor through them all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QPointF, Qt, QTimer, Signal
from PySide6.QtGui import QKeyEvent, QResizeEvent, QShowEvent
from PySide6.QtWidgets import QGridLayout, QWidget

from gui import theme
from gui.plots.chart import Chart, Line
from gui.plots.envelope import Envelope
from instruments.files.table import Floats

_SHORTEST_S = 1e-3
_DENSE = 35  # heights of the plot that a line travels
_MOST_STACKED = 3  # more panels than this stand in two columns


@dataclass(frozen=True)
class Trace:
    name: str
    table: Envelope
    column: str
    shade: theme.Shade = 0
    scale: float = 1.0
    band: tuple[str, str] | None = None
    thin: bool = False


@dataclass(frozen=True)
class Panel:
    title: str
    unit: str
    traces: Sequence[Trace]
    decimals: int = 3


class _Strip(Chart):
    def __init__(self, panel: Panel, timeline: "Timeline") -> None:
        self.panel, self._timeline = panel, timeline
        self.is_lowest, self._shown = True, ("s", True)  # only the lowest row shows the time
        self.cursor_line = pg.InfiniteLine()
        super().__init__(panel.title, panel.unit, "Time / s")
        self.box.addItem(self.cursor_line, ignoreBounds=True)
        self.box.setMouseEnabled(y=False)
        self.box.disableAutoRange()
        self.box.setLimits(minXRange=_SHORTEST_S, maxXRange=1e10)
        self.box.sigRangeChangedManually.connect(lambda: timeline.look_at(*self.box.viewRange()[0]))
        self.draw([Line(t.name, t.shade, style="thin" if t.thin else "solid") for t in panel.traces])

    def fill(self, outlines: dict[Envelope, Floats], start_s: float, end_s: float) -> None:
        seen, lines = [np.empty(0)], {}
        for n, trace in enumerate(self.panel.traces):
            if (rows := outlines.get(trace.table)) is not None:
                x, columns = rows[:, 0], trace.table.columns
                y, *band = (trace.scale * rows[:, columns[label]] for label in (trace.column, *(trace.band or ())))
                inside = (x >= start_s) & (x <= end_s)
                inside |= inside.sum() < 2
                # A filter's first band is huge, so the usual width of the band is allowed for, and not its greatest.
                reach = float(np.median(np.nan_to_num(band[1] - y)[inside])) if band and len(y) else 0.0
                seen += [y[inside] - reach, y[inside] + reach]
                moves = (np.diff(x, prepend=np.nan) != 0) | (np.diff(y, prepend=np.nan) != 0)
                lines[n] = x[moves], y[moves], (band[0][moves], band[1][moves]) if band else None
        values = np.concatenate(seen)
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0, 1)
        margin = max(0.06 * (high - low), 10.0 ** (1 - self.panel.decimals) - (high - low) / 2)
        self.box.setRange(xRange=(start_s, end_s), yRange=(low - margin, high + margin), padding=0)
        self.box.updateMatrix()  # left to the next paint, this would ask for another
        for n, (x, y, edges) in lines.items():
            self.set_dense(n, np.nansum(np.abs(np.diff(y))) > _DENSE * (high - low + 2 * margin))
            self.move_line(n, x, y, edges)
        size, unit = _time_unit(start_s, end_s)
        if self._shown != (unit, self.is_lowest):
            self._shown, axis = (unit, self.is_lowest), self.axes["bottom"]
            axis.setScale(1 / size)
            axis.setStyle(showValues=self.is_lowest)
            self.set_label("bottom", f"Time / {unit}" * self.is_lowest)

    def restyle(self) -> None:
        super().restyle()
        self.cursor_line.setPen(pg.mkPen(theme.current().muted, style=Qt.PenStyle.DashLine))
        self._timeline.refresh()

    def show_all(self) -> None:
        self._timeline.follow(math.inf)

    def point_at(self, point: QPointF) -> None:
        self._timeline.set_cursor(point.x())

    def steer(self, pan: float, zoom: float) -> None:
        start_s, end_s = self._timeline.view
        cursor_s, shift_s = self._timeline.cursor_s, pan * (end_s - start_s)
        pivot_s = cursor_s if cursor_s is not None and start_s <= cursor_s <= end_s else (start_s + end_s) / 2
        self._timeline.look_at(*(shift_s + pivot_s + zoom * (edge - pivot_s) for edge in (start_s, end_s)))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Left, Qt.Key.Key_Right) and event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
            (start_s, end_s), cursor_s = self._timeline.view, self._timeline.cursor_s
            step_s = (end_s - start_s) / (-100 if event.key() == Qt.Key.Key_Left else 100)
            self._timeline.set_cursor((start_s + end_s) / 2 if cursor_s is None else cursor_s + step_s)
        else:
            super().keyPressEvent(event)


class Timeline(QWidget):
    """It follows the newest data until the user pans or zooms. Legends show the values at the cursor, or the newest."""

    cursor_moved, following_changed = Signal(str), Signal(float)

    def __init__(self) -> None:
        super().__init__()
        self.strips: list[_Strip] = []
        self.view, self.until_s = (0.0, 1.0), math.inf
        self.cursor_s: float | None = None
        self._following_s = math.inf  # the span that is followed; 0 for none
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(0)
        self._soon = QTimer(self, singleShot=True)
        self._soon.timeout.connect(self.redraw)

    def set_panels(self, panels: Sequence[Panel]) -> None:
        panels = [panel for panel in panels if panel.traces]
        if panels == [strip.panel for strip in self.strips]:
            return
        old, across = self.strips, 1 if len(panels) <= _MOST_STACKED else 2
        self.strips = [next((s for s in old if s.panel == panel), None) or _Strip(panel, self) for panel in panels]
        for strip in old:
            self._grid.removeWidget(strip)
            if strip not in self.strips:
                strip.hide()
                strip.deleteLater()
        for n, strip in enumerate(self.strips):
            row, column = divmod(n, across)
            self._grid.addWidget(strip, row, column, 1, across - column if strip is self.strips[-1] else 1)
            strip.is_lowest = row == (len(panels) - 1) // across
        rows = -(-len(panels) // across)
        for row in range(self._grid.rowCount()):
            self._grid.setRowStretch(row, 10 + rows if row == rows - 1 else 10 * (row < rows))  # room for the axis
        self.refresh()

    def follow(self, span_s: float) -> None:
        self._following_s = span_s
        self.following_changed.emit(span_s)
        self.refresh()

    def look_at(self, start_s: float, end_s: float) -> None:
        self.view = start_s, max(end_s, start_s + _SHORTEST_S)
        self.follow(0.0)

    def set_cursor(self, time_s: float | None) -> None:
        self.cursor_s = time_s
        self.cursor_moved.emit("" if time_s is None else f"Cursor at {time_s:,.2f} s")
        self._read_out()

    def refresh(self, within_ms: int = 0) -> None:
        """Redraw soon, once, however often this is called meanwhile."""
        if not self._soon.isActive() or self._soon.remainingTime() > within_ms:
            self._soon.start(within_ms)

    def redraw(self) -> None:
        self._soon.stop()
        if not (tables := self._tables()) or not self.isVisible():
            return
        if self._following_s:
            first_s, last_s = min(t.span[0] for t in tables), max(t.span[1] for t in tables)
            end_s = last_s if self._following_s == math.inf else min(last_s, self.until_s)
            start_s = max(first_s, end_s - self._following_s)
            self.view = start_s, max(end_s, start_s + 1, start_s + self._following_s * (self._following_s < math.inf))
        start_s, end_s = self.view
        pixels = max(round(max(strip.box.width() for strip in self.strips) * self.devicePixelRatio()), 100)
        outlines = {table: table.outline(start_s, end_s, pixels, self.until_s) for table in tables}
        for strip in self.strips:
            strip.fill(outlines, start_s, end_s)
        self._read_out()

    def leaveEvent(self, event: QEvent) -> None:
        self.set_cursor(None)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.refresh()

    def showEvent(self, event: QShowEvent) -> None:
        self.refresh()

    def _tables(self) -> set[Envelope]:
        return {trace.table for strip in self.strips for trace in strip.panel.traces if len(trace.table)}

    def _read_out(self) -> None:
        time_s = min(math.inf if self.cursor_s is None else self.cursor_s, self.until_s)
        rows = {}
        for table in self._tables():
            ended = self.cursor_s is not None and time_s > table.span[1]
            rows[table] = {} if ended else table.at(time_s)
        for strip in self.strips:
            values = (
                trace.scale * rows.get(trace.table, {}).get(trace.column, math.nan) for trace in strip.panel.traces
            )
            strip.legend.set_values([f"{v:z.{strip.panel.decimals}f}" if math.isfinite(v) else "" for v in values])
            strip.cursor_line.setVisible(self.cursor_s is not None)
            strip.cursor_line.setPos(self.cursor_s or 0)


def _time_unit(start_s: float, end_s: float) -> tuple[float, str]:
    return (3600, "h") if end_s - start_s > 3 * 3600 else (60, "min") if end_s - start_s > 300 else (1, "s")
