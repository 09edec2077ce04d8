"""Any log that labctl can read, as a table with BDF labels, SI units and current positive on charge."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from instruments.columns import CURRENT, CYCLE, NET_CAPACITY, POWER, STEP, TIME, VOLTAGE, cell_voltages
from instruments.errors import LabctlError, about, note
from instruments.files import checks, vocabulary
from instruments.files.delimited import read_delimited
from instruments.files.table import RawTable, from_frame
from instruments.files.text import read_bytes, read_text
from instruments.files.vocabulary import LOG_QUANTITIES, SPECTRUM_QUANTITIES, Column, Quantity

Source: TypeAlias = Path | str | pd.DataFrame  # a string is the text itself
_HIGHEST_VOLTAGE_V = 2000


class SpectrumNotLog(LabctlError):
    pass


def read_columns(
    source: Source, quantities: Sequence[Quantity], given: Mapping[str, str], required: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, Column]]:
    """Return the known quantities of a file or table under their labels, and the columns that they came from."""
    raw = from_frame(source) if isinstance(source, pd.DataFrame) else _open(source, quantities, given)
    if quantities is not SPECTRUM_QUANTITIES and vocabulary.is_spectrum(raw.headers):
        raise SpectrumNotLog("it has a frequency column, so it is an impedance spectrum, not a log.")
    if quantities is not SPECTRUM_QUANTITIES and "frequency" in given:
        raise SpectrumNotLog("--column frequency is for a spectrum, not a log.")
    found = vocabulary.match(raw.headers, quantities, given)
    found |= {label: Column(c.index, c.header) for label, c in found.items() if c.index in raw.clocks and label == TIME}
    if odd := [c.header for label, c in found.items() if c.index in raw.clocks and label != TIME]:
        raise LabctlError(f"column {odd[0]!r} holds clock times, not numbers.")
    present = {*found, *([VOLTAGE] if cell_voltages(found) != [VOLTAGE] else [])}
    if missing := [q.key for q in quantities if q.label in required and q.label not in present]:
        raise LabctlError(
            f"no {' or '.join(missing)} column among {vocabulary.listed(raw.headers)}. "
            f"If it is there, give its name or number with --column {missing[0]}=NAME."
        )
    if TIME in found and not found[TIME].unit_stated and raw.headers[0] in ("Rec", "Rec#"):
        name = found[TIME].header
        raise LabctlError(f"Maccor writes {name!r} in minutes or seconds. Say which, as in --column time={name}@min.")
    numbers = raw.read([column.index for column in found.values()])
    with np.errstate(over="ignore"):
        scaled = [values * c.scale + c.offset for values, c in zip(numbers, found.values(), strict=True)]
    table = pd.DataFrame(dict(zip(found, scaled, strict=True)))
    table = table.where(table.abs() < 1e30).dropna(how="all").reset_index(drop=True)  # 9.9e37 is SCPI's overflow
    if table.empty:
        raise LabctlError("no rows of numbers were found.")
    return table, found


def _open(path: Path | str, quantities: Sequence[Quantity], given: Mapping[str, str]) -> RawTable:
    """Choose the reader by what the file holds, not by its extension."""
    if isinstance(path, str):
        kinds = quantities, SPECTRUM_QUANTITIES
        return read_delimited(path, lambda row: max(vocabulary.count_known(row, kind, given) for kind in kinds))
    head = read_bytes(path, 16)
    if head.startswith(b"MATLAB "):
        from instruments.files.matlab import read_matlab  # scipy.io is slow to import

        return read_matlab(path)
    if head.startswith(b"PAR1"):
        try:
            return from_frame(pd.read_parquet(path))
        except (pa.ArrowException, OSError) as error:
            raise LabctlError(f"the Parquet file is damaged ({error}).") from None
    return _open(read_text(path), quantities, given)


def read_log(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    current_sign: str | None = None,
    needs_voltage: bool = True,
) -> pd.DataFrame:
    """Read a log, one row for each of its rows. What is assumed or repaired is told in a LabctlWarning."""
    _check_sign_name(current_sign)
    with nullcontext() if isinstance(source, str) else about(source if isinstance(source, Path) else "the table"):
        required = [TIME, CURRENT, VOLTAGE] if needs_voltage else [TIME, CURRENT]
        log, found = read_columns(source, LOG_QUANTITIES, columns or {}, required)
        if bare := [label for label in (TIME, VOLTAGE, CURRENT) if label in found and not found[label].unit_stated]:
            note("no units are stated; reading " + ", ".join(f"{found[b].header!r} in {b[-1]}" for b in bare) + ".")
        log[TIME] = checks.forward_time(log[TIME].to_numpy())
        log[CURRENT] = checks.held(log[CURRENT].to_numpy(), "current")
        if VOLTAGE not in log and (cells := cell_voltages(log)) != [VOLTAGE]:
            log.insert(1, VOLTAGE, log[cells].sum(axis=1, skipna=False))
        log = log.dropna(axis="columns", how="all")
        if needs_voltage and VOLTAGE not in log:
            raise LabctlError("the voltage column holds no numbers.")
        if VOLTAGE in log and log[VOLTAGE].abs().median() > _HIGHEST_VOLTAGE_V:
            raise LabctlError(
                f"a voltage of {log[VOLTAGE].median():g} V? If it is in mV, say --column voltage=NAME@mV."
            )
        sign = checks.SIGNS[current_sign] if current_sign else _sign(log, found[CURRENT].header)
        log[CURRENT] = sign * log[CURRENT] + 0.0
        if NET_CAPACITY in log:
            counter = checks.net_counter(*(log[label].to_numpy() for label in (TIME, CURRENT, NET_CAPACITY)))
            log = log.drop(columns=NET_CAPACITY) if counter is None else log.assign(**{NET_CAPACITY: counter + 0.0})
        return whole_counts(log)


def read_power_log(source: Source, columns: Mapping[str, str] | None, current_sign: str | None) -> pd.DataFrame:
    """Read time and power, positive on charge. A log without a power column gives its voltage times its current."""
    with about(source if isinstance(source, Path) else "the table"):
        log, found = read_columns(source, vocabulary.POWER_QUANTITIES, columns or {}, [TIME])
        if POWER not in log and not (CURRENT in log and VOLTAGE in log):
            raise LabctlError("no power column was found. Give its name or number with --column power=NAME.")
        _check_sign_name(current_sign)
        log[TIME] = checks.forward_time(log[TIME].to_numpy())
        power_w = checks.held((log[POWER] if POWER in log else log[CURRENT] * log[VOLTAGE]).to_numpy(), "power")
        if CURRENT in log:  # some cyclers write the power with no sign
            log[CURRENT] = checks.held(log[CURRENT].to_numpy(), "current")
            power_w, header = np.copysign(power_w, log[CURRENT]), found[CURRENT].header
        else:
            log[CURRENT], header = power_w, CURRENT if found[POWER].header == POWER else found[POWER].header
        sign = checks.SIGNS[current_sign] if current_sign else _sign(log, header)
        return log.assign(**{POWER: sign * power_w}).drop(columns=CURRENT)


def _check_sign_name(current_sign: str | None) -> None:
    if current_sign is not None and current_sign not in checks.SIGNS:
        raise LabctlError(f"--current-sign takes {' or '.join(checks.SIGNS)}, not {current_sign!r}.")


def whole_counts(log: pd.DataFrame) -> pd.DataFrame:
    whole = [c for c in (STEP, CYCLE) if c in log and (log[c] % 1 == 0).all() and log[c].abs().max() < 2**53]
    return log.astype(dict.fromkeys(whole, "int64"))


def current_sign_of(text: str, columns: Mapping[str, str]) -> int:
    """Return the factor that `read_log` would apply to this text's current."""
    log, found = read_columns(text, LOG_QUANTITIES, columns, [TIME, CURRENT, VOLTAGE])
    return _sign(log.fillna({CURRENT: 0.0}), found[CURRENT].header)


def _sign(log: pd.DataFrame, header: str) -> int:
    """Return the factor that makes the current positive on charge."""
    stated = header in (CURRENT, "current_ampere")  # BDF fixes the sign
    shown = 0
    if VOLTAGE in log:
        signals = [log[label].to_numpy() for label in (TIME, CURRENT, VOLTAGE)]
        shown = checks.sign_of_current(*signals)
        if not stated and checks.looks_unsigned(*signals):
            raise LabctlError(
                "the current keeps one sign through both charge and discharge. Export it with its sign, "
                "or overrule this with --current-sign."
            )
    if stated:
        if shown < 0:
            raise LabctlError(
                "BDF's current is positive on charge, but this voltage falls as the current rises. "
                "Settle it with --current-sign discharge-positive or charge-positive."
            )
        return 1
    if shown < 0:
        note("the voltage shows the current to be positive on discharge, so its sign is turned.")
    elif shown == 0 and log[CURRENT].any():
        note("the current is taken as positive on charge. If it is not, give --current-sign discharge-positive.")
    return shown or 1
