"""Espec chambers (P300, SCP-220, Platinous J). Every command is answered: OK: and the command, or NA: and why."""

from instruments.clock import Clock
from instruments.driver import TextDriver
from instruments.errors import InstrumentError
from instruments.link import Transport, number
from instruments.settings import ChamberSettings


class Espec(TextDriver):
    ENDING = "\r\n"
    PACE_S = 0.2

    def __init__(self, name: str, settings: ChamberSettings, clock: Clock, transport: Transport | None = None) -> None:
        super().__init__(name, settings, clock, transport)
        self.range_c = settings.min_temperature_c, settings.max_temperature_c

    def identify(self) -> str:
        return self.link.query("ROM?", str)

    def hold(self, temperature_c: float) -> None:
        self._command(f"TEMP, S{temperature_c:.1f}")
        if abs((setpoint := self.link.query("TEMP?", _setpoint)) - temperature_c) > 0.06:
            raise InstrumentError(f"{self.link.name}: it was set to {temperature_c:g} degC but holds {setpoint:g}.")
        self._command("MODE,CONSTANT")

    def temperature(self) -> float:
        temperature_c, alarms = self.link.query("MON?", _overview)
        if alarms:
            raise InstrumentError(f"{self.link.name}: it is in alarm ({self.link.query('ALARM?', str)}).")
        return temperature_c

    def off(self) -> None:
        self._command("MODE,STANDBY")
        if self.is_on():
            raise InstrumentError(f"{self.link.name}: it still runs after MODE,STANDBY.")

    def is_on(self) -> bool:
        return self.link.query("MODE?", ("OFF", "STANDBY", "CONSTANT", "RUN").index) > 1

    def _command(self, command: str) -> None:
        def accepted(reply: str) -> None:
            if reply.startswith("NA:"):
                raise InstrumentError(f"{self.link.name}: it refused {command!r} ({reply[3:].strip()}).")
            if not reply.startswith("OK:"):
                raise ValueError(reply)

        self.link.query(command, accepted, pace_s=2.5 * self.link.pace_s)  # a setting needs 0.5 s, a query 0.2 s


def _setpoint(reply: str) -> float:
    _, setpoint, _, _ = reply.split(",")
    return number(setpoint.strip())


def _overview(reply: str) -> tuple[float, int]:
    temperature, *_, alarms = reply.split(",")
    return number(temperature.strip()), int(alarms)
