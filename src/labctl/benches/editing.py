"""A bench.toml as a form. The text stays the master copy, so its comments and order are kept."""

import tomllib
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

import tomlkit
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from instruments.bench import make_bench
from instruments.clock import RealClock
from instruments.errors import LabctlError
from instruments.registry import DRIVERS, driver_class
from instruments.settings import BenchSettings

# The limits are left for the user to give: no figure is safe for every cell.
NEW_BENCH = "[cell]\n\n[limits]\n"
ROLES = tuple(DRIVERS)


@dataclass(frozen=True)
class Key:
    name: str
    value: str  # as it stands in the file, or empty
    default: str
    required: bool
    choices: tuple[str, ...]


def check_bench_text(text: str) -> BenchSettings:
    """Return the settings if a run would accept them. No instrument is touched."""
    settings = BenchSettings.checked({"cell": {}, "limits": {}} | _content(text))
    make_bench(settings, RealClock())
    return settings


def form_of(text: str) -> dict[str, list[Key]]:
    """Return the keys of each section, from the top one, "". Those that hold tables or lists are left to the text."""
    content = _content(text)
    form = {}
    for section in "", "cell", "limits", *ROLES:
        given = _table(content, section)
        fields = _fields(section, given)
        if section in ROLES and section not in content:
            fields = {"driver": fields["driver"]}
        form[section] = [
            Key(
                name,
                _shown(given.get(name)),
                "" if field.is_required() else _shown(field.default),
                field.is_required() and not (name == "driver" and section not in content),
                tuple(DRIVERS[section]) if name == "driver" else tuple(map(_shown, _choices(field))),
            )
            for name, field in fields.items()
            if name not in ("format_version", "reply_ending") and not _is_nested(field)
        ]
    return form


def with_value(text: str, section: str, name: str, typed: str) -> str:
    """Return the text with one key set, or removed if nothing is typed. A section goes with its driver."""
    given, document = _table(_content(text), section), tomlkit.parse(text)
    table: Any = document.setdefault(section, tomlkit.table()) if section else document
    field = _fields(section, given)[name]
    if not typed.strip():
        document.pop(section) if name == "driver" else table.pop(name, None)
        return tomlkit.dumps(document)
    value: object = typed.strip()
    if field.annotation is not str:
        with suppress(tomllib.TOMLDecodeError):  # it stays text, and the check says what is wrong
            value = tomllib.loads(f"key = {typed}")["key"]
    table[name] = value
    if name == "driver":
        for stale in _fields(section, given).keys() - _fields(section, {"driver": value}).keys():
            table.pop(stale, None)
    return tomlkit.dumps(document)


def _content(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise LabctlError(f"not valid TOML: {error}.") from None


def _table(content: dict[str, Any], section: str) -> dict[str, Any]:
    if not isinstance(table := content.get(section, {}) if section else content, dict):
        raise LabctlError(f"{section} must be a section, headed [{section}].")
    return table


def _fields(section: str, given: dict[str, Any]) -> dict[str, FieldInfo]:
    kind: Any = BenchSettings.model_fields[section].annotation if section else BenchSettings
    fields = dict((get_args(kind) or [kind])[0].model_fields)
    if section in ROLES:
        with suppress(LabctlError):
            fields |= driver_class(section, str(given.get("driver"))).Options.model_fields
    return fields


def _is_nested(field: FieldInfo) -> bool:
    kinds = field.annotation, *get_args(field.annotation)
    return any(isinstance(kind, type) and issubclass(kind, BaseModel) for kind in kinds)


def _choices(field: FieldInfo) -> tuple[object, ...]:
    if field.annotation is bool:
        return True, False
    return get_args(field.annotation) if get_origin(field.annotation) is Literal else ()


def _shown(value: object) -> str:
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
