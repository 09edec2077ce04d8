"""One locked connection to one instrument, which paces, retries and never takes a stale reply for the next."""

import math
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, TypeVar

from instruments.clock import Clock
from instruments.errors import InstrumentError

T = TypeVar("T")
ATTEMPTS = 3
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


class Transport(Protocol):
    """Bytes to and from an instrument. Every failure is an OSError."""

    def open(self) -> None:
        """Connect, with nothing left over from any earlier connection."""

    def close(self) -> None: ...

    def write(self, data: bytes) -> None: ...

    def read_line(self) -> bytes: ...


def number(reply: str) -> float:
    if not _NUMBER.fullmatch(reply) or not math.isfinite(float(reply)):
        raise ValueError(reply)
    return float(reply)


def flag(reply: str) -> bool:
    if reply not in ("0", "1", "ON", "OFF"):
        raise ValueError(reply)
    return reply in ("1", "ON")


class Link:
    def __init__(self, name: str, transport: Transport, clock: Clock, *, ending: str, pace_s: float) -> None:
        self.name, self.transport, self.clock, self.ending, self.pace_s = name, transport, clock, ending, pace_s
        self.recoveries = 0
        self._lock = threading.RLock()
        self._open = False
        self._free_at = -math.inf

    def query(self, command: str, parse: Callable[[str], T], pace_s: float | None = None) -> T:
        """Ask, and parse the answer. `parse` raises ValueError for one that cannot be right."""
        return self._retrying(lambda: self._ask(command, parse, pace_s), command)

    def write(self, command: str) -> None:
        """Send a command that cannot be read back. A write to a dead peer can succeed, so prefer `set`."""
        self._retrying(lambda: self._send(command), command)

    def set(self, command: str, query: str, parse: Callable[[str], T], wanted: Callable[[T], bool]) -> None:
        """Send a setting until it reads back as wanted."""

        def attempt() -> None:
            self._send(command)
            if not wanted(value := self._ask(query, parse)):
                raise OSError(f"{query} then gave {value}")

        self._retrying(attempt, command)

    def set_number(self, header: str, value: float, tolerance: float, decimals: int = 4) -> None:
        self.set(f"{header} {value:.{decimals}f}", f"{header}?", number, lambda got: abs(got - value) <= tolerance)

    def set_flag(self, command: str, query: str, state: bool) -> None:
        self.set(command, query, flag, lambda got: got == state)

    def close(self) -> None:
        with self._lock, suppress(OSError):
            self._open = False
            self.transport.close()

    def _retrying(self, exchange: Callable[[], T], command: str) -> T:
        with self._lock:
            for attempt in range(ATTEMPTS):
                try:
                    if not self._open:
                        self.transport.open()
                        self._open = True
                    result = exchange()
                except OSError as error:
                    # After a timeout the late reply would answer the next query. Only reconnecting cures that.
                    problem = error.strerror or str(error) or type(error).__name__
                    self.close()
                    self.clock.sleep(0.1 * attempt)
                except BaseException:
                    self.close()  # an exchange broken off may leave its reply behind
                    raise
                else:
                    self.recoveries += attempt > 0
                    return result
        raise InstrumentError(f"{self.name}: {command!r} failed {ATTEMPTS} times ({problem}).")

    def _send(self, command: str, pace_s: float | None = None) -> None:
        self.clock.sleep(self._free_at - self.clock.now())
        self.transport.write((command + self.ending).encode("ascii"))
        self._free_at = self.clock.now() + (self.pace_s if pace_s is None else pace_s)

    def _ask(self, command: str, parse: Callable[[str], T], pace_s: float | None = None) -> T:
        self._send(command, pace_s)
        line = self.transport.read_line().strip() or self.transport.read_line().strip()  # some send a bare line end
        try:
            if not line or not line.decode("ascii").isprintable():
                raise ValueError(line)
            return parse(line.decode("ascii"))
        except ValueError:
            raise OSError(f"unreadable reply {line[:40]!r}") from None
