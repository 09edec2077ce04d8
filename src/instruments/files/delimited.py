"""Delimited text, with the titles, unit rows, footers and decimal commas that people's files have."""

import csv
import io
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from instruments.errors import LabctlError, note
from instruments.files.table import Floats, RawTable
from instruments.files.vocabulary import LOG_QUANTITIES, count_known

_DELIMITERS = "\t;,| "
_HEADER_LINES = 300
_NUMBER = r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"
_CLOCK = r"^(?P<h>\d{1,6}):(?P<m>[0-5]\d):(?P<s>[0-5]\d(?:[.,]\d+)?)$"
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)")  # a spreadsheet's #DIV/0! is a value
_MISSING = ["", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"]


def read_delimited(text: str, count_known: Callable[[Sequence[str]], int]) -> RawTable:
    """Find the table in a text. `count_known` says how many column names it knows in a row."""
    lines = text.split("\n", _HEADER_LINES)
    first, delimiter, headers = _find_rows(lines, count_known)
    body = "\n".join(lines[first:]).rstrip()
    if not body or first == _HEADER_LINES:
        raise LabctlError("no rows of numbers were found.")
    if delimiter == " ":
        body = re.sub(r"(?m)^ +| +$|(?<= ) +", "", body)
    opening = _fields(body.split("\n", 1)[0], delimiter)
    if headers and (any(opening[len(headers) :]) or any(headers[len(opening) :])):
        raise LabctlError(f"line {first + 1} has {len(opening)} fields, but the header has {len(headers)}.")
    rows = _Rows(body, delimiter, len(opening), first + 1)
    headers = (headers + [""] * rows.width)[: rows.width]
    clocks = frozenset(n for n, field in enumerate(opening) if re.match(_CLOCK, field))
    return RawTable(headers, lambda indices: rows.numbers(indices, headers), clocks)


def preamble_length(text: str, given: Mapping[str, str]) -> int:
    """Return how many characters come before a log's first row."""
    lines = text.split("\n", _HEADER_LINES)
    first, _, _ = _find_rows(lines, lambda row: count_known(row, LOG_QUANTITIES, given))
    return sum(len(line) + 1 for line in lines[:first])


def _find_rows(lines: Sequence[str], count_known: Callable[[Sequence[str]], int]) -> tuple[int, str, list[str]]:
    """Return the index of the first row's line, the delimiter, and the headers with their units."""
    first, delimiter, headers = _find_header(lines[:_HEADER_LINES], count_known)
    last_unit_row = first + 1
    while first < min(len(lines), _HEADER_LINES) and not _is_data(fields := _fields(lines[first], delimiter)):
        if first <= last_unit_row and _is_units(fields, headers):
            units = [unit.strip("[]()") for unit in fields] + [""] * len(headers)
            headers = [_with_unit(name, unit) for name, unit in zip(headers, units, strict=False)]
        first += 1
    return first, delimiter, headers


def _fields(line: str, delimiter: str) -> list[str]:
    line = line.strip(" ")[:100_000].replace("\0", " ")
    return [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _is_number(field: str) -> bool:
    return bool(re.fullmatch(_NUMBER, field.replace("\u2212", "-")))


def _is_data(fields: Sequence[str]) -> bool:
    numbers = sum(map(_is_number, fields))
    return numbers > 0 and 4 * numbers >= sum(map(bool, fields)) and not _COMMENT.match(fields[0])


def _with_unit(name: str, unit: str) -> str:
    return (
        name
        if unit in ("", "-") or name.rstrip(")]").endswith(("(" + unit, "[" + unit, "/ " + unit))
        else f"{name} [{unit}]"
    )


def _is_units(fields: Sequence[str], headers: Sequence[str]) -> bool:
    return sum(map(bool, fields)) > 1 and len(fields) <= len(headers) + 1 and not set("".join(fields)) <= set("-=_")


def _find_header(lines: Sequence[str], count_known: Callable[[Sequence[str]], int]) -> tuple[int, str, list[str]]:
    """Return the index of the line under the header, the delimiter, and the names if there are any."""
    best, found = 1.0, None
    for number, line in enumerate(lines):
        if found and _is_data(_fields(line, found[1])):
            continue
        for delimiter in _DELIMITERS:
            fields = _fields(line, delimiter) if delimiter in line else []
            if fields and not _is_data(fields) and (known := count_known(fields) - (delimiter == " ") / 2) > best:
                below = (_fields(later, delimiter) for later in lines[number + 1 :])
                if any(len(row) > 1 and _is_data(row) for row in below):
                    best, found = known, (number + 1, delimiter, fields)
    if found:
        return found
    for number, line in enumerate(lines):  # unknown names: take the line above the first numbers
        for delimiter in _DELIMITERS:
            fields = _fields(line, delimiter)
            if sum(map(_is_number, fields)) > 1 and _is_data(fields):
                above = lines[number - 1] if number else ""
                splits = (
                    _fields(above, delimiter),
                    re.findall(r"\w[^,]*, \S+", above),
                )  # the EPA's: name, unit name, unit
                return number, delimiter, next((names for names in splits if len(names) == len(fields)), [])
    raise LabctlError("no table was found. It needs a header row, and rows of numbers under it.")


def _clock_as_seconds(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Rewrite durations such as 29:20:19.688, whose hours may pass 24."""
    if not pc.any(pc.match_substring(column, ":")).as_py():
        return column
    parts = pc.extract_regex(column, _CLOCK)
    hours, minutes, seconds = (
        pc.cast(pc.replace_substring(pc.struct_field(parts, n), ",", "."), pa.float64()) for n in range(3)
    )
    total = pc.round(pc.add(pc.multiply(pc.add(pc.multiply(hours, 60), minutes), 60), seconds), 9)
    return pc.coalesce(pc.cast(total, pa.string()), column)


class _Rows:
    """The lines under the header."""

    def __init__(self, body: str, delimiter: str, width: int, first_line: int) -> None:
        self.body, self.delimiter, self.width, self.first_line = body, delimiter, width, first_line

    def numbers(self, indices: Sequence[int], headers: Sequence[str]) -> list[Floats]:
        table = self._strings(sorted(set(indices)))
        try:
            numbers = [pc.cast(table[str(n)], pa.float64()).to_numpy() for n in indices]
        except pa.ArrowInvalid:
            return self._untidy_numbers([table[str(n)] for n in indices], [headers[n] for n in indices])
        return [np.array(column) for column in numbers]

    def _strings(self, indices: Sequence[int]) -> pa.Table:
        odd: list[str] = []

        def set_aside(row: Any) -> str:
            odd.append(row.text)
            return "skip"

        names = [str(n) for n in indices]
        try:
            table = pyarrow.csv.read_csv(
                io.BytesIO(self.body.encode(errors="replace") + b"\n"),
                pyarrow.csv.ReadOptions(column_names=[str(n) for n in range(self.width)], use_threads=False),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter, invalid_row_handler=set_aside, newlines_in_values=True
                ),
                pyarrow.csv.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid as error:
            raise LabctlError(f"the table cannot be read ({str(error).splitlines()[0]}).") from None
        for line in odd:
            fields = _fields(line.split("\n")[0], self.delimiter)
            if "\n" in line.strip():
                raise LabctlError(f"line {self._line_of(line)} opens a quotation mark and does not close it.")
            if not _is_data(fields):
                continue
            if len(fields) > self.width or not self.body.endswith("\n" + line):
                raise LabctlError(f"line {self._line_of(line)} has {len(fields)} fields, not {self.width}.")
            note(f"the last line is cut short and is left out: {line[:60]!r}.")
        return table

    def _untidy_numbers(self, strings: list[pa.ChunkedArray], headers: Sequence[str]) -> list[Floats]:
        cells = [pc.replace_substring(pc.utf8_trim(column, ' \t\u00a0"'), "\u2212", "-") for column in strings]
        cells = [_clock_as_seconds(column) for column in cells]
        valid = np.array([pc.match_substring_regex(column, f"^{_NUMBER}$").to_numpy() for column in cells])
        blank = np.array([pc.is_in(pc.utf8_lower(column), pa.array(_MISSING)).to_numpy() for column in cells])
        keep = valid.any(axis=0)  # a row with no number at all is a footer, a spacer or a repeated header
        for column, header, bad in zip(cells, headers, keep & ~valid & ~blank, strict=True):
            if bad.any():
                value = column[int(bad.argmax())].as_py()
                raise LabctlError(f"line {self._line_of(value)}: {value[:40]!r} in column {header!r} is not a number.")
        cells = [pc.if_else(good, column, None).filter(keep) for column, good in zip(cells, valid, strict=True)]
        self._check_commas(cells, headers)
        return [np.array(pc.cast(pc.replace_substring(c, ",", "."), pa.float64()).to_numpy()) for c in cells]

    def _check_commas(self, cells: Sequence[pa.ChunkedArray], headers: Sequence[str]) -> None:
        """A comma is a decimal mark unless it could as well separate thousands."""

        def has(column: pa.ChunkedArray, pattern: str) -> bool:
            return bool(pc.any(pc.match_substring_regex(column, pattern)).as_py())

        points = any(has(column, r"\.") for column in cells)
        decimal = any(has(column, r",(\d{0,2}|\d{4,})([eE]|$)|^[+-]?(0|\d{4,}),") for column in cells)
        for column, header in zip(cells, headers, strict=True):
            if has(column, ",") and (points or not decimal):
                value = column.filter(pc.match_substring(column, ","))[0].as_py()
                raise LabctlError(
                    f"line {self._line_of(value)}: the comma of {value!r} in column {header!r} could mark decimals "
                    "or thousands. Save the file with one decimal mark and no thousands separators."
                )

    def _line_of(self, text: str) -> int:
        edge = rf'[\s"{re.escape(self.delimiter)}]'
        found = re.search(rf"(?:^|(?<={edge})){re.escape(text)}(?={edge}|$)", self.body)
        return self.first_line + self.body.count("\n", 0, found.start() if found else 0)
