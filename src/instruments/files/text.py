"""Turning a file that someone saved into text."""

import codecs
import locale
import sys
from pathlib import Path

from instruments.errors import LabctlError, about, note

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int = -1) -> bytes:
    if path.is_dir():
        raise LabctlError(f"{path}: this is a folder, but a file is needed.")
    try:
        with path.open("rb") as file:
            content = file.read(limit)
    except FileNotFoundError:
        raise LabctlError(f"{path}: no such file.") from None
    except OSError as error:
        raise LabctlError(f"{path}: cannot be read ({error.strerror}).") from None
    if not content:
        raise LabctlError(f"{path}: the file is empty.")
    return content


def read_text(path: Path) -> str:
    """Return a file's text with LF line ends, whatever encoding and line ends it was saved with."""
    content = read_bytes(path)
    encoding, guessed = _marked_encoding(content), False
    if encoding:
        text = content.decode(encoding, errors="replace")
    else:
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            # Digits and ASCII names survive whichever code page this is. On Windows, this PC's own is likeliest.
            encoding = locale.getencoding() if sys.platform == "win32" else "cp1252"
            text, guessed = content.decode(encoding, errors="replace"), True
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if text.count("\0", 0, 4096) > 8:
        raise LabctlError(f"{path}: not a text file, nor a format that labctl reads. Export it as CSV.")
    if guessed:
        with about(path):
            note(f"it is not UTF-8, so it is read as {encoding}. If its letters come out wrong, save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:512]
    for encoding, high_bytes, low_bytes in ("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2]):
        if high_bytes.count(0) > 0.8 * len(high_bytes) and 0 not in low_bytes:
            return encoding
    return None
