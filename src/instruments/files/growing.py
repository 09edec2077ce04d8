"""Following a text log that another program is still writing, such as a Digatron export."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from instruments.columns import CURRENT, NET_CAPACITY, TIME
from instruments.errors import LabctlError, about
from instruments.files.checks import SIGNS
from instruments.files.delimited import preamble_length
from instruments.files.logs import current_sign_of, read_log
from instruments.files.text import read_bytes


class GrowingLog:
    """Only whole lines are read, each once. The Ah count is made from the current, as a live count would be."""

    def __init__(self, path: Path, columns: Mapping[str, str], current_sign: str | None) -> None:
        self.path, self._columns = path, columns
        content = read_bytes(path)
        if (
            b"\0" in content[:2]
            or content[:2] in (b"\xff\xfe", b"\xfe\xff")
            or content.startswith((b"PAR1", b"MATLAB"))
        ):
            raise LabctlError(f"{path}: only delimited text in a one-byte code or UTF-8 can be followed.")
        text = self._whole_lines(content.removeprefix(b"\xef\xbb\xbf"))
        with about(path):
            self._preamble = text[: preamble_length(text, columns)]
            # Later pieces are too short to show the sign, so it is settled now.
            self._sign = current_sign or {sign: name for name, sign in SIGNS.items()}[current_sign_of(text, columns)]
        self._offset, self._last = content.rfind(b"\n") + 1, pd.DataFrame()
        self.first = self._table(text)

    def more(self) -> pd.DataFrame:
        """Return the rows that have been added, if any."""
        try:
            with self.path.open("rb") as file:
                if file.seek(0, 2) < self._offset:
                    raise LabctlError(f"{self.path}: it has become shorter, so it is no longer the same log.")
                file.seek(self._offset)
                content = file.read()
        except OSError:  # its writer may hold it for a moment
            content = b""
        self._offset += content.rfind(b"\n") + 1
        text = self._whole_lines(content)
        if not any(character.isdigit() for character in text):
            return self.first.iloc[:0]
        return self._table(self._preamble + text).reindex(columns=self.first.columns)

    @staticmethod
    def _whole_lines(content: bytes) -> str:
        whole = content[: content.rfind(b"\n") + 1]
        try:
            return whole.decode("utf-8").replace("\r\n", "\n")
        except UnicodeDecodeError:
            return whole.decode("cp1252", errors="replace").replace("\r\n", "\n")

    def _table(self, text: str) -> pd.DataFrame:
        with about(self.path):
            table = read_log(text, columns=self._columns, current_sign=self._sign, needs_voltage=self._last.empty)
            last = table.iloc[0].to_dict() | {NET_CAPACITY: 0.0} if self._last.empty else self._last.iloc[0]
            if table[TIME].iloc[0] < last[TIME]:
                raise LabctlError(f"time falls from {last[TIME]:g} s to {table[TIME].iloc[0]:g} s.")
        dt = table[TIME].diff().fillna(table[TIME].iloc[0] - last[TIME])
        table[NET_CAPACITY] = last[NET_CAPACITY] + (table[CURRENT] * dt).cumsum() / 3600
        self._last = table.iloc[-1:]
        return table
