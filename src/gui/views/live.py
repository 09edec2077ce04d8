"""Live: one run in full, all of them side by side, or a welcome while there are none."""

from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QFrame, QGridLayout, QStackedWidget, QWidget

from gui.desk import Desk
from gui.plots.panels import live_panels
from gui.plots.timeline import Timeline
from gui.runs.session import Session
from gui.runs.wording import alert, badge
from gui.views.run_page import RunPage
from gui.widgets.controls import OneLine, button, icon, label, say
from gui.widgets.layouts import card, column, page, row, scrolling
from gui.widgets.readouts import Readouts
from labctl.benches.finding import SIMULATED_MODEL
from labctl.runs.orders import Order


class _Summary(QFrame):
    def __init__(self, desk: Desk, session: Session) -> None:
        super().__init__()
        self.setObjectName("card")
        self.setMinimumHeight(300)
        self.session, self.timeline = session, Timeline()
        self.title, self.badge, self.doing = OneLine(look="title"), label(), label(wrap=True)
        self.readouts = Readouts(("Voltage", "Current", "SOC"))
        head = row(self.title, self.badge, button("Open", lambda: desk.wants_live.emit(session)), grow=self.title)
        layout = column(head, self.readouts, self.doing, self.timeline, grow=self.timeline)
        layout.setContentsMargins(10, 8, 10, 6)
        self.setLayout(layout)
        session.changed.connect(self.refresh)

    def showEvent(self, event: QShowEvent) -> None:
        self.refresh()

    def refresh(self) -> None:
        if not self.isVisible():
            return
        session, (state, look), (words, urgency) = self.session, badge(self.session), alert(self.session)
        self.title.setText(session.title)
        say(self.badge, state, look)
        say(self.doing, words or (session.status.step if session.status else ""), urgency if words else "")
        self.readouts.show_run(session)
        if (feed := session.feed) and len(feed.samples):
            panels = live_panels(feed.samples, feed.estimates, feed.tracked)
            names = ("Voltage", "Current", "SOC")[: max(self.timeline.height() // 140, 1)]
            self.timeline.set_panels([panel for name in names for panel in panels[name]])
            self.timeline.refresh(within_ms=500)


class LiveView(QStackedWidget):
    shown_changed, wants_view = Signal(), Signal(str)

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.desk = desk
        self.pages: dict[Session, RunPage] = {}
        self.summaries: dict[Session, _Summary] = {}
        self._grid = QGridLayout()
        self.overview = scrolling(page(self._grid))
        self.tour_button = button("Run a test on the simulated bench", self._start_tour, "primary")
        self.welcome = self._welcome()
        self.addWidget(self.welcome)
        self.addWidget(self.overview)
        desk.roster.members_changed.connect(self._update_members)
        self._update_members()

    @property
    def session(self) -> Session | None:
        return shown.session if isinstance(shown := self.currentWidget(), RunPage) else None

    @property
    def plots(self) -> QWidget | None:
        return self.pages[self.session].timeline if self.session else self.overview.widget() if self.pages else None

    def show_run(self, session: Session | None) -> None:
        """With None, show them all."""
        self.setCurrentWidget(self.pages[session] if session else self.overview if self.pages else self.welcome)
        if self.isAncestorOf(self.window().focusWidget() or self) and self.pages:
            self.setFocus()  # Qt would choose the first button, and a stray key could resume a run
        self.shown_changed.emit()

    def _update_members(self) -> None:
        sessions, shown = list(self.desk.roster.sessions.values()), self.session
        side_by_side = self.currentWidget() is self.overview and len(sessions) > 1
        for gone in self.pages.keys() - sessions:
            self.removeWidget(self.pages[gone])
            for widget in self.pages.pop(gone), self.summaries.pop(gone):
                widget.hide()
                widget.deleteLater()
        for n, session in enumerate(sessions):
            if session not in self.pages:
                self.pages[session], self.summaries[session] = RunPage(self.desk, session), _Summary(self.desk, session)
                self.addWidget(self.pages[session])
            self._grid.addWidget(self.summaries[session], *divmod(n, 2))
        self.show_run(shown if shown in self.pages else None if side_by_side or not sessions else sessions[-1])

    def _start_tour(self) -> None:
        order = Order(
            procedure="drive_cycle",
            settings={"charge_first": "false", "rest_s": "30"},
            bench="sim-pack",
            home=Path.cwd(),
            model=str(SIMULATED_MODEL),
            speed=30,
        )
        self.desk.wants_live.emit(self.desk.roster.start(order))

    def _welcome(self) -> QFrame:
        picture = label()
        picture.setPixmap(icon("labctl").pixmap(72))
        words = (
            "No hardware is needed to begin. Four simulated cells are put through a drive cycle, thirty times as fast "
            "as real time, while a Kalman filter follows the state of charge of each."
        )
        others = row(
            button("Set up my bench", lambda: self.wants_view.emit("Bench")),
            button("Start from a cycler's files", lambda: self.wants_view.emit("Data")),
        )
        self.tour_button.setMinimumHeight(40)
        middle = page(
            column(
                picture, label("No run is going", "title"), label(words, "muted", wrap=True), self.tour_button, others
            )
        )
        middle.layout().setSpacing(12)  # type: ignore[union-attr]
        middle.setFixedWidth(440)
        return card("", None, row(None, middle, None), None)
