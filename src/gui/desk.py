"""What the views share."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QObject, QStandardPaths, Signal

from gui.background.tasks import Task
from gui.memory import Memory
from gui.runs.roster import Roster
from gui.runs.session import Session
from instruments.sim.bench import SERIES


class Desk(QObject):
    complained, noted = Signal(str), Signal(str)
    bench_changed, models_changed, wants_picture = Signal(), Signal(), Signal()
    wants_live, wants_identify, wants_replay = Signal(Session), Signal(list), Signal(list)

    def __init__(self, parent: QObject, memory: Memory, root: Path | None) -> None:
        super().__init__(parent)
        documents = Path(QStandardPaths.writableLocation(QStandardPaths.StandardLocation.DocumentsLocation))
        self.memory, self.tasks, self.writing = memory, list[Task](), list[Task]()
        if root:
            memory.put("runs/root", str(root.resolve()))
        self.roster = Roster(self, memory, Path(memory.get("runs/root", str(documents / "labctl-runs"))))
        self.roster.failed.connect(self.complained)
        self.bench: str = memory.get("bench", "sim")
        self.unsaved_bench: str | None = None  # whose file is not what its editor shows

    @property
    def benches(self) -> list[str]:
        return list(dict.fromkeys([*SERIES, *map(str, self.memory.recent("benches")), self.bench]))

    def choose_bench(self, bench: str) -> None:
        """Call it too when the bench's file has changed."""
        if bench not in self.benches:
            self.memory.add_recent("benches", Path(bench))
        self.bench = bench
        self.memory.put("bench", bench)
        self.bench_changed.emit()

    def add_model(self, path: Path) -> None:
        self.memory.add_recent("models", path.resolve())
        self.models_changed.emit()

    def task(self, on_failure: Callable[[str], object] | None = None) -> Task:
        """Return a task whose notes, and by default its errors, the window shows."""
        task = Task(self)
        task.noted.connect(self.noted)
        task.failed.connect(on_failure or self.complained)
        self.tasks.append(task)
        return task

    def write(self, call: Callable[[], object], out: Path) -> None:
        """Make a file in the background. Each has a task of its own, so that a second does not end the first."""
        self.noted.emit(f"Writing {out.name} …")
        self.writing.append(task := self.task())
        task.run(call, lambda _: self.noted.emit(f"Wrote {out}"))
