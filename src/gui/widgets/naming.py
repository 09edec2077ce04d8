"""A setting's name in code, such as rest_s, as the label of its field."""

import re

_UNITS = {
    "s": "s", "v": "V", "a": "A", "w": "W", "ah": "Ah", "c": "°C", "ohm": "Ω", "hz": "Hz", "kg": "kg", "m2": "m²",
    "kwh": "kWh",
}  # fmt: skip
_WORDS = {"soc": "SOC", "socs": "SOCs", "ocv": "OCV"}


def worded_name(name: str) -> str:
    words = re.sub(r"(?<![^_])c_rate", "C-rate", name).split("_")
    unit = f" / {_UNITS[words.pop()]}" if len(words) > 1 and words[-1] in _UNITS else ""
    text = " ".join(_WORDS.get(word, word) for word in words)
    return text[:1].upper() + text[1:] + unit
