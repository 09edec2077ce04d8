"""One plot, with its legend, in the colours of the theme."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QFocusEvent, QKeyEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QGraphicsPathItem, QVBoxLayout, QWidget

from gui import theme
from gui.plots.legend import Legend
from instruments.files.table import Floats

_AXIS_WIDTH = 58
_WIDTHS = {"solid": 1.7, "thin": 1.1}


@dataclass(frozen=True)
class Line:
    name: str
    shade: theme.Shade
    x: Floats = field(default_factory=lambda: np.empty(0))
    y: Floats = field(default_factory=lambda: np.empty(0))
    style: Literal["solid", "thin", "dots"] = "solid"
    band: tuple[Floats, Floats] | None = None


class _Axis(pg.AxisItem):  # type: ignore[misc]
    def logTickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [f"{10.0 ** min(value, 300):.5g}" for value in values]


class Chart(QWidget):
    """The wheel and + and - zoom, dragging and the arrows pan, and a double click or Home shows everything."""

    def __init__(
        self, title: str, y_label: str, x_label: str, *, log: str = "", equal: bool = False, keyed: bool = True
    ) -> None:
        """`log` holds the letters of the axes that are logarithmic. With `equal`, both have one scale.

        Charts that share one key to their lines are not `keyed` themselves.
        """
        super().__init__()
        # A PlotItem would do, but each builds a hidden dialog, which takes most of the time to make a chart.
        self.legend, self.plot, self.box = Legend(title), pg.GraphicsLayoutWidget(), pg.ViewBox(enableMenu=False)
        self.axes = {side: _Axis(side, linkView=self.box) for side in ("left", "bottom")}
        self.lines: list[Line] = []
        self.curves: list[Any] = []
        self._bands: list[QGraphicsPathItem] = []
        self._keyed, self._is_shy = keyed, False
        self._log, self._labels = log, {"left": y_label, "bottom": x_label}
        self.setAccessibleName(f"Plot of {title}")
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMinimumSize(180, 90)
        self.plot.setFocusProxy(self)
        self.plot.setAcceptDrops(False)  # so that files reach the window
        self.plot.ci.layout.setContentsMargins(2, 6, 12, 2)
        self.plot.ci.layout.setSpacing(0)
        self.plot.addItem(self.box, 0, 1)
        self.box.setAspectLocked(equal)
        for side, letter, place in ("left", "y", (0, 0)), ("bottom", "x", (1, 1)):
            axis = self.axes[side]
            self.plot.addItem(axis, *place)
            axis.setZValue(-1000)
            axis.setGrid(56)
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTickLevel=0 if letter in log else 1, maxTextLevel=0 if letter in log else 1)
            axis.setLogMode(letter in log)
        self.axes["left"].setWidth(_AXIS_WIDTH)
        self.plot.scene().sigMouseClicked.connect(lambda click: self.show_all() if click.double() else None)
        self.plot.scene().sigMouseMoved.connect(lambda point: self.point_at(self.box.mapSceneToView(point)))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(1, 1, 1, 1)
        layout.setSpacing(0)
        layout.addWidget(self.legend)
        layout.addWidget(self.plot)
        self.restyle()

    def draw(self, lines: Sequence[Line]) -> None:
        for item in *self.curves, *self._bands:
            self.box.removeItem(item)
        self.lines, self.curves, self._bands = list(lines), [], []
        for n, line in enumerate(lines):
            colour = theme.current().colour(line.shade)
            if line.style == "dots":
                curve = pg.ScatterPlotItem(size=5, pen=None, brush=colour, antialias=True)
            else:
                curve = pg.PlotCurveItem(connect="finite")
                curve.setSegmentedLineMode("on")  # one path of thousands of wide strokes takes Qt seconds
            band = QGraphicsPathItem()
            band.setPen(Qt.PenStyle.NoPen)
            band.setBrush(QColor(colour.red(), colour.green(), colour.blue(), 55))
            self.box.addItem(band, ignoreBounds=True)
            self.box.addItem(curve)
            self.curves.append(curve)
            self._bands.append(band)
            self.set_dense(n, False)
            self.move_line(n, line.x, line.y, line.band)
        self.legend.set_keys(lines if self._keyed else [])

    def set_dense(self, n: int, dense: bool) -> None:
        """A line that fills an area looks the same with a hard pen of one pixel, which is many times quicker."""
        if (line := self.lines[n]).style != "dots":
            self.curves[n].opts["antialias"] = not dense
            self.curves[n].setPen(theme.current().colour(line.shade), width=0 if dense else _WIDTHS[line.style])

    def move_line(self, n: int, x: Floats, y: Floats, band: tuple[Floats, Floats] | None) -> None:
        x = self._placed(x, "x")
        self.curves[n].setData(x, self._placed(y, "y"))
        if band:
            low, high = (self._placed(edge, "y") for edge in band)
            known = np.isfinite(low + high)
            edges = np.append(x[known], x[known][::-1]), np.append(high[known], low[known][::-1])
            self._bands[n].setPath(pg.arrayToQPath(*edges, finiteCheck=False))

    def set_label(self, side: str, text: str) -> None:
        self._labels[side] = text
        self.axes[side].setLabel(text, color=theme.current().muted)

    def restyle(self) -> None:
        now = theme.current()
        self.plot.setBackground(now.card)
        for side, axis in self.axes.items():
            axis.setPen(now.edge)
            axis.setTextPen(now.muted)
            self.set_label(side, self._labels[side])
        self.draw(self.lines)

    def show_all(self) -> None:
        self.box.enableAutoRange()

    def point_at(self, point: QPointF) -> None:
        x, y = (10 ** min(v, 300) if axis in self._log else v for axis, v in (("x", point.x()), ("y", point.y())))
        self.setToolTip(f"{self._labels['bottom']}: {x:.4g}\n{self._labels['left']}: {y:.4g}")

    def steer(self, pan: float, zoom: float) -> None:
        """Pan by a fraction of the width, and zoom out by a factor."""
        self.box.translateBy(x=pan * self.box.viewRect().width())
        self.box.scaleBy((zoom, zoom))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        keys = Qt.Key
        moves = {keys.Key_Left: (-0.1, 1), keys.Key_Right: (0.1, 1), keys.Key_Minus: (0, 1.5)}
        moves |= dict.fromkeys((keys.Key_Plus, keys.Key_Equal), (0, 1 / 1.5))
        if event.key() in moves:
            self.steer(*moves[keys(event.key())])
        elif event.key() == keys.Key_Home:
            self.show_all()
        else:
            super().keyPressEvent(event)

    def wait_for_click(self) -> None:
        """Leave the wheel to a page that scrolls, until the chart has the focus."""
        self._is_shy = True
        self._share_mouse()

    def focusInEvent(self, event: QFocusEvent) -> None:
        self._share_mouse()

    def focusOutEvent(self, event: QFocusEvent) -> None:
        self._share_mouse()

    def _share_mouse(self) -> None:
        self.plot.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents, self._is_shy and not self.hasFocus())
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setBrush(QColor(theme.current().card))
            painter.setPen(theme.current().accent if self.hasFocus() else theme.current().card)
            painter.drawRect(self.rect().adjusted(0, 0, -1, -1))

    def _placed(self, values: Floats, letter: str) -> Floats:
        return np.log10(np.where(values > 0, values, np.nan)) if letter in self._log else values
