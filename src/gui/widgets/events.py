"""A run's event log. It keeps the newest in sight, unless the user has scrolled back."""

from PySide6.QtGui import QBrush

from gui import theme
from gui.runs.session import MOST_EVENTS, Session
from gui.runs.wording import clock_time
from gui.widgets.table import Table
from procedures import state as states

_ROUTINE = ("step", "step ended", "step skipped", "loop ended", "continued", states.COMPLETED)
_GRAVE = (states.TRIPPED, states.FAILED, "guardian")


class EventTable(Table):
    def __init__(self, session: Session) -> None:
        super().__init__("Events", ["Time", "Event"], wide=1)
        self._session, self._shown = session, 0

    def catch_up(self) -> None:
        new, self._shown = self._session.event_count - self._shown, self._session.event_count
        bar, now = self.verticalScrollBar(), theme.current()
        at_end = bar.value() == bar.maximum()
        for event in list(self._session.events)[-new:] if new else ():
            kind, message = str(event.get("kind")), str(event.get("message"))
            when = clock_time(event["time_s"]) if "time_s" in event else ""
            item = self.add_row([when, message if kind == "step" else f"{kind.capitalize()}: {message}"])
            if kind not in _ROUTINE:
                item.setForeground(1, QBrush(now.danger if kind in _GRAVE else now.caution))
        while self.topLevelItemCount() > MOST_EVENTS:
            self.takeTopLevelItem(0)
        if new and at_end:
            self.scrollToBottom()

    def restyle(self) -> None:
        self.clear()
        self._shown = 0
        self.catch_up()
