"""What column names and units mean. A new spelling is one more word in a table here."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from instruments import columns
from instruments.errors import LabctlError, note

# A unit is (scale, offset) onto the label's own unit.
Units = Mapping[str, tuple[float, float]]


def _scales(*groups: tuple[float, str]) -> Units:
    return {word: (scale, 0.0) for scale, words in groups for word in words.split()}


_SECONDS = _scales(
    (1, "s sec secs second seconds"),
    (1e-3, "ms msec millisecond milliseconds"),
    (60, "min mins minute minutes"),
    (3600, "h hr hrs hour hours"),
)
_VOLTS = _scales((1, "v volt volts"), (1e-3, "mv millivolt millivolts"))
_AMPS = _scales((1, "a amp amps ampere amperes"), (1e-3, "ma milliampere"), (1e-6, "ua"))
_AMP_HOURS = _scales((1, "ah"), (1e-3, "mah"))
_CELSIUS = {
    **_scales((1, "c degc oc celsius c1")),
    **dict.fromkeys(("k", "kelvin"), (1.0, -273.15)),
    **dict.fromkeys(("f", "degf", "fahrenheit"), (5 / 9, -160 / 9)),
}
_COUNT = _scales((1, "1 dimensionless"))


@dataclass(frozen=True, eq=False)
class Quantity:
    """Something that a column can hold. `names` are patterns for the bare lower-case name, best first."""

    key: str
    label: str
    names: str
    units: Units


LOG_QUANTITIES = (
    Quantity("time", columns.TIME, "testtime totaltime progtime elapsedtime time t zeit", _SECONDS),
    Quantity(
        "voltage",
        columns.VOLTAGE,
        "voltage (pack|terminal|battery|measured)voltage cellvoltage volts? v u spannung",
        _VOLTS,
    ),
    Quantity("current", columns.CURRENT, "current (pack|cell|battery|measured)current amps i strom", _AMPS),
    Quantity("unix_time", columns.UNIX_TIME, "unixtime", _SECONDS),
    Quantity("step", columns.STEP, "stepcount", _COUNT),
    Quantity("cycle", columns.CYCLE, "cyclecount cycleindex cycle", _COUNT),
    Quantity("charge", columns.NET_CAPACITY, "netcapacity ah amphours ahaccu", _AMP_HOURS),
    Quantity(
        "temperature",
        columns.SURFACE_TEMPERATURE,
        "surfacetemperature (cell|battery|surface)temp(erature)? temp(erature?)? "
        r"surfacetemperature(t?\d|plus|minus) temp(erature)?[at]?\d+",
        _CELSIUS,
    ),
    Quantity("ambient", columns.AMBIENT_TEMPERATURE, "(ambient|chamber)temp(erature)?", _CELSIUS),
)
POWER, SPEED = columns.POWER, "Speed / m/s"
PROFILE_QUANTITIES = (
    LOG_QUANTITIES[0],
    LOG_QUANTITIES[2],
    Quantity("power", POWER, "power p", _scales((1, "w watt watts"), (1e-3, "mw"), (1e3, "kw"))),
    Quantity(
        "speed",
        SPEED,
        "(target|vehicle)?speed velocity",
        _scales((1, "ms mps"), (1 / 3.6, "kmh kph"), (0.44704, "mph")),
    ),
)
POWER_QUANTITIES = (*PROFILE_QUANTITIES[:3], LOG_QUANTITIES[1], *LOG_QUANTITIES[-2:])
MINUS_IMAGINARY, MODULUS, PHASE, MINUS_PHASE = "-Imaginary / ohm", "Modulus / ohm", "Phase / deg", "-Phase / deg"
_OHMS = _scales(
    (1, "ohm ohms \u03c9"),
    (1e-3, "mohm milliohm m\u03c9"),
    (1e-6, "uohm u\u03c9"),
    (1e3, "kohm k\u03c9"),
    (1e6, "megaohm mega\u03c9"),
)
_DEGREES = _scales((1, "deg degree degrees"), (57.29577951308232, "rad radian radians"))
_IMAGINARY = "imaginary(impedance|part)? z(im|img|imag|imaginary) (im|imag)z imag im"
SPECTRUM_QUANTITIES = (
    Quantity(
        "frequency",
        columns.FREQUENCY,
        "actfreq frequency freq f frequenz",
        _scales((1, "hz hertz"), (1e3, "khz"), (1e6, "megahz"), (1e-3, "mhz")),
    ),
    Quantity("real", columns.REAL, "real(impedance|part)? z(re|real) (re|real)z re", _OHMS),
    Quantity("imaginary", columns.IMAGINARY, _IMAGINARY, _OHMS),
    Quantity("minus_imaginary", MINUS_IMAGINARY, " ".join(f"minus{name}" for name in _IMAGINARY.split()), _OHMS),
    Quantity("modulus", MODULUS, "modulus absoluteimpedance magnitude z(mod|abs|mag)? impedance", _OHMS),
    Quantity("phase", PHASE, "phase(z|angle)? zph(z|ase) angle", _DEGREES),
    Quantity("minus_phase", MINUS_PHASE, "minusphase(z|angle)?", _DEGREES),
    Quantity("sweep", columns.SWEEP, "sweep cyclenumber", _COUNT),
    Quantity("soc", columns.SOC, "soc stateofcharge", _scales((1, "1"), (0.01, "percent"))),
    *(quantity for quantity in LOG_QUANTITIES if quantity.key in ("voltage", "charge", "temperature", "ambient")),
)
_CELL_VOLTAGE = re.compile(r"cell(\d+)(?:voltage)?|(?:cellvoltagea?|vcell)(\d+)")


# Names whose unit is implied, or stated wrongly: FASTSim's drive cycles, and Digatron's impedance meter.
_WITH_UNITS = {
    "cycSecs": "time / s",
    "cycMps": "speed / m/s",
    "ActFreq [EIS]": "actfreq / Hz",
    "Zreal1 [EIS]": "real / mohm",
    "Zimg1 [EIS]": "imaginary / mohm",
    "Phase [EIS]": "phase / deg",
}


@dataclass(frozen=True)
class Column:
    """A file's column, and how to bring it to the unit of its label."""

    index: int
    header: str
    scale: float = 1.0
    offset: float = 0.0
    unit_stated: bool = True


@lru_cache(4096)
def _bare(text: str) -> str:
    text = re.sub(r"\bM(?=[Oo]hm|\u03a9|Hz)", "mega", unicodedata.normalize("NFKC", text))
    text = text.lower().replace("\u03bc", "u")
    text = re.sub(r"z(''|\"|\u2032\u2032)", "zimag", text).replace("z'", "zreal").replace("z\u2032", "zreal")
    return re.sub(r"[\W_]", "", re.sub(r"^\s*[-\u2212]", "minus", text).replace("%", "percent"))


def _readings(header: str, units: Units) -> list[tuple[str, str]]:
    """Return the ways to split a header into a name and a unit."""
    header = _WITH_UNITS.get(header, header)
    header = re.sub(r"(?i)\b(re|im|real|imag|phase)\(z\)", r"\1z", header)
    marked = re.fullmatch(r"(.+?)\s*(?:\((.*)\)|\[(.*)\]|/(.*))\s*", header, re.DOTALL)
    if marked:
        return [(_bare(marked[1]), _bare(marked[2] or marked[3] or marked[4] or ""))]
    trailing = re.fullmatch(r"(.+)[\s_,]+(\S+)\s*", header, re.DOTALL)
    suffixed = [(_bare(trailing[1]), _bare(trailing[2]))] if trailing and _bare(trailing[2]) in units else []
    return [*suffixed, (_bare(header), "")]


@lru_cache(65536)
def _rank(quantity: Quantity, header: str) -> tuple[int, str] | None:
    """Return which of a quantity's names a header has, and its unit."""
    readings = _readings(header, quantity.units)
    if any(re.fullmatch(quantity.names.replace(" ", "|"), name) for name, _ in readings):
        for rank, pattern in enumerate(quantity.names.split()):
            for name, unit in reversed(readings):
                # "T / degC" is not a time.
                if re.fullmatch(pattern, name) and (len(pattern) > 1 or not unit or unit in quantity.units):
                    return rank, unit
    return None


def _candidates(quantity: Quantity, headers: Sequence[str]) -> list[tuple[int, str]]:
    """Return the index and unit of each header that has the best name present."""
    named = [
        (n, *found) for n, header in enumerate(headers) if len(header) < 200 and (found := _rank(quantity, header))
    ]
    best = min((rank for _, rank, _ in named), default=0)
    return [(n, unit) for n, rank, unit in named if rank == best]


def count_known(headers: Sequence[str], quantities: Iterable[Quantity], given: Mapping[str, str]) -> int:
    """Say how much a row looks like a header."""
    named = sum(_split_choice(choice)[0] in headers for choice in given.values())
    return named + sum(bool(_candidates(quantity, headers)) for quantity in quantities)


def is_spectrum(headers: Sequence[str]) -> bool:
    frequency, *impedance = (bool(_candidates(quantity, headers)) for quantity in SPECTRUM_QUANTITIES[:5])
    return frequency and any(impedance)


def match(headers: Sequence[str], quantities: Sequence[Quantity], given: Mapping[str, str]) -> dict[str, Column]:
    """Return the column for each label that the headers hold. `given` maps a key to NAME or NAME@UNIT."""
    keys = [quantity.key for quantity in quantities]
    if unknown := sorted(set(given) - set(keys)):
        raise LabctlError(f"--column takes {', '.join(keys)}, not {unknown[0]!r}.")
    matched = {}
    for position, quantity in enumerate(quantities):
        essential = position < 3  # a doubt about any other column only costs that column
        if quantity.key in given:
            matched[quantity.label] = _chosen(quantity, headers, given[quantity.key])
        elif found := _candidates(quantity, headers):
            known = [(n, unit) for n, unit in found if not unit or unit in quantity.units]
            if essential and len(known) > 1:
                raise LabctlError(
                    f"columns {known[0][0] + 1} and {known[1][0] + 1} could both be the {quantity.key}. "
                    f"Choose with --column {quantity.key}=NUMBER."
                )
            if known or essential:
                index, unit = (known or found)[0]
                matched[quantity.label] = _column(quantity, headers, index, unit)
            else:
                note(f"column {headers[found[0][0]]!r} has an unknown unit and is left out.")
    return matched | (_cell_voltages(headers) if "time" in keys and "voltage" in keys else {})


def _split_choice(choice: str) -> tuple[str, str]:
    name, _, unit = choice.rpartition("@") if "@" in choice else (choice, "", "")
    return name.strip(), _bare(unit)


def _chosen(quantity: Quantity, headers: Sequence[str], choice: str) -> Column:
    name, unit = _split_choice(choice)
    if name in headers:
        index = headers.index(name)
    elif name.isdecimal() and 1 <= int(name) <= len(headers):
        index = int(name) - 1
    else:
        raise LabctlError(f"no column {name!r}; the columns are {listed(headers)}.")
    return _column(quantity, headers, index, unit or _readings(headers[index], quantity.units)[0][1])


def _column(quantity: Quantity, headers: Sequence[str], index: int, unit: str) -> Column:
    if unit and unit not in quantity.units:
        raise LabctlError(
            f"column {headers[index]!r}: {unit!r} is not a known unit of {quantity.key}. "
            f"State it, as in --column {quantity.key}={index + 1}@{quantity.label.split(' / ')[1]}."
        )
    return Column(index, headers[index], *quantity.units.get(unit, (1.0, 0.0)), unit_stated=bool(unit))


def _cell_voltages(headers: Sequence[str]) -> dict[str, Column]:
    cells = {}
    for index, header in enumerate(headers):
        name, unit = _readings(header, _VOLTS)[0]
        found = _CELL_VOLTAGE.fullmatch(name)
        if found and (unit in _VOLTS or (not unit and "v" in name)):
            cells[int(found[1] or found[2])] = Column(index, header, *_VOLTS[unit or "v"], unit_stated=bool(unit))
    if cells and max(cells) - min(cells) + 1 != len(cells):
        raise LabctlError(f"there are voltages for cells {sorted(cells)}, but the numbers must follow one another.")
    return {columns.of_cell(n + 1, columns.VOLTAGE): cells[number] for n, number in enumerate(sorted(cells))}


def listed(headers: Sequence[str]) -> str:
    names = [repr(header[:30]) for header in headers if header]
    return ", ".join(names[:12]) + (", ..." if len(names) > 12 else "") or "unnamed"
