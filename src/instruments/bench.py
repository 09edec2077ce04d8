"""From settings to a bench of drivers, and switching a bench off."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from instruments.clock import Clock, RealClock
from instruments.cyclers.pair import LoadAndSupply
from instruments.errors import LabctlError
from instruments.link import Transport
from instruments.roles import Chamber, Cycler, Daq, Instrument, Output
from instruments.settings import BenchSettings

DRIVERS = {
    "load": {"prodigit": "loads.prodigit:Prodigit"},
    "supply": {"sorensen": "supplies.sorensen:Sorensen"},
    "chamber": {"espec": "chambers.espec:Espec"},
}


@dataclass
class Bench:
    settings: BenchSettings
    clock: Clock
    cycler: Cycler
    daq: Daq | None = None
    chamber: Chamber | None = None

    @property
    def instruments(self) -> dict[str, Instrument]:
        others = {"daq": self.daq, "chamber": self.chamber}
        return {**self.cycler.outputs, **{name: other for name, other in others.items() if other}}

    def outputs(self, with_chamber: bool) -> dict[str, Output]:
        return {**self.cycler.outputs, **({"chamber": self.chamber} if with_chamber and self.chamber else {})}

    def close(self) -> None:
        for instrument in self.instruments.values():
            with suppress(Exception):
                instrument.close()


def _drivers(settings: BenchSettings, clock: Clock, transports: Mapping[str, Transport]) -> dict[str, Any]:
    drivers = {}
    for role, connection in settings.connections.items():
        if connection.driver not in DRIVERS[role]:
            raise LabctlError(
                f"{role}.driver: there is no {connection.driver!r}. Choose from {', '.join(DRIVERS[role])}."
            )
        module, name = DRIVERS[role][connection.driver].split(":")
        driver = getattr(import_module(f"instruments.{module}"), name)
        drivers[role] = driver(role, connection, clock, transports.get(role))
    return drivers


def make_outputs(settings: BenchSettings, with_chamber: bool) -> dict[str, Output]:
    """Make drivers for no more than switching off."""
    return {role: d for role, d in _drivers(settings, RealClock(), {}).items() if with_chamber or role != "chamber"}


def make_bench(
    settings: BenchSettings, clock: Clock, transports: Mapping[str, Transport] | None = None, daq: Daq | None = None
) -> Bench:
    """Make the drivers. Nothing is connected until it is used. `transports` replaces the addresses."""
    drivers = _drivers(settings, clock, transports or {})
    if not settings.load and not settings.supply:
        raise LabctlError("there is neither a [load] nor a [supply]. Add one.")
    if settings.cell.series > 1 and daq is None:
        raise LabctlError(
            "cell.series is above 1, but nothing on this bench measures each cell. "
            "Describe a pack that has its own protection as one cell, with the pack's voltages."
        )
    return Bench(
        settings, clock, LoadAndSupply(drivers.get("load"), drivers.get("supply")), daq, drivers.get("chamber")
    )


def switch_off(outputs: Mapping[str, Output], before_each: Callable[[], None] = lambda: None) -> dict[str, str]:
    """Try every output, whatever the others do. Return those not confirmed off, with the cause."""
    failed = {}
    for name, output in outputs.items():
        try:
            before_each()
            output.off()
        except BaseException as error:
            failed[name] = str(error) or type(error).__name__
    return failed
