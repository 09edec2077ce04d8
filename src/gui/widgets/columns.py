"""Asking what a file's columns hold, when labctl cannot tell."""

from typing import TYPE_CHECKING

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QDialog, QGridLayout, QWidget

from gui.widgets.controls import Choice, button, column, label, row
from gui.widgets.naming import worded_name
from gui.widgets.table import Table
from labctl.sources import DataFile

if TYPE_CHECKING:
    from labctl.logs import Peek

_SIGNS = {
    "Let the voltage decide": None,
    "Positive on charge": "charge-positive",
    "Positive on discharge": "discharge-positive",
}


class ColumnsDialog(QDialog):
    chosen = Signal(DataFile)

    def __init__(self, parent: QWidget, file: DataFile, peek: "Peek", problem: str) -> None:
        super().__init__(parent.window())
        self.setWindowTitle(f"Columns of {file.path.name}")
        self._file, self._peek = file, peek
        names = [f"{n}: {header}".removesuffix(": ") for n, header in enumerate(peek.headers, 1)]
        sample, grid = Table("First rows"), QGridLayout()
        sample.set_rows(peek.rows, names)
        self.columns: dict[str, Choice] = {}
        self.units: dict[str, Choice] = {}
        down = -(-len(peek.units) // 2)
        for n, (key, units) in enumerate(peek.units.items()):
            number, _, unit = file.columns.get(key, "").partition("@")
            found = f"as found: {names[peek.chosen[key]]}" if key in peek.chosen else "none"
            self.columns[key] = Choice({found: ""} | {name: str(k) for k, name in enumerate(names, 1)})
            self.units[key] = Choice({"as stated": ""} | {name: name for name in units if name}).fitted()
            self.columns[key].choose(number)
            self.units[key].choose(unit)
            self.units[key].setEnabled(self.units[key].count() > 1)
            self.columns[key].setAccessibleName(worded_name(key))
            self.units[key].setAccessibleName(f"Unit of {key}")
            side, line = divmod(n, down)
            for k, part in enumerate((label(worded_name(key)), self.columns[key], self.units[key])):
                grid.addWidget(part, line, 3 * side + k)
            grid.setColumnStretch(3 * side + 1, 1)
        self.sign = Choice(_SIGNS).fitted()
        self.sign.choose(file.current_sign)
        self.read_button = button("Read the file", self._read, "primary")
        self.read_button.setDefault(True)
        sign = [] if peek.is_spectrum else [label("Sign of the current"), self.sign]
        foot = row(*sign, None, button("Leave it out", self.reject), self.read_button)
        words = label(problem or "Say what each column holds.", "caution" if problem else "", wrap=True)
        self.setLayout(layout := column(words, sample, grid, foot, grow=sample))
        layout.setContentsMargins(12, 12, 12, 12)
        layout.setSpacing(10)
        self.resize(860, 520)

    def _read(self) -> None:
        columns = {}
        for key, choice in self.columns.items():
            number, unit = choice.currentData(), self.units[key].currentData()
            if unit and not number and key in self._peek.chosen:
                number = str(self._peek.chosen[key] + 1)
            if number:
                columns[key] = f"{number}@{unit}" if unit else number
        self.chosen.emit(DataFile(self._file.path, columns, self.sign.currentData()))
        self.accept()
