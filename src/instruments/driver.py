"""What all drivers that speak lines of text share."""

from typing import ClassVar

from instruments.clock import Clock
from instruments.link import Link, Transport
from instruments.settings import Connection


class TextDriver:
    BAUD: ClassVar[int] = 9600
    PACE_S: ClassVar[float] = 0.0
    ENDING: ClassVar[str] = "\n"
    SERIAL_ENDING: ClassVar[str | None] = None  # where RS-232 differs

    def __init__(self, name: str, settings: Connection, clock: Clock, transport: Transport | None = None) -> None:
        if transport is None:
            from instruments.visa import VisaTransport

            transport = VisaTransport(
                settings.address, settings.timeout_s, settings.baud or self.BAUD, settings.handshake
            )
        serial = settings.address.upper().startswith("ASRL")
        self.link = Link(
            f"{name} ({settings.address})",
            transport,
            clock,
            ending=(serial and self.SERIAL_ENDING) or self.ENDING,
            pace_s=self.PACE_S if settings.pace_s is None else settings.pace_s,
        )

    def close(self) -> None:
        self.link.close()
