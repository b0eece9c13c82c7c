"""Text, numbers and TOML as editors and spreadsheets save them."""

import codecs
import json
import math
import re
import stat
import tomllib
from pathlib import Path
from typing import Any

from ground.errors import InputError

MAX_TOML_BYTES = 1_000_000
TRUNCATED = "so the file may be truncated; copy or export it again"

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook, a document or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook or a document",
    b"\x1f\x8b": "a compressed file",
    b"{\\rtf": "rich text",
    b"%PDF": "a PDF",
}
# Code pages agree on ASCII, so where this guess is wrong it spoils a word and never a number.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2212\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
)


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with "\\n" line ends and no byte-order mark."""
    return text_of(_read(path, max_bytes), path)


def read_head(path: Path, size: int) -> bytes:
    """The first bytes of a file of any size."""
    return _read(path, math.inf, size)


def text_of(data: bytes, path: Path) -> str:
    """As `read_text`, from the bytes of that file."""
    text = _decode(data, path)
    return text if text.isascii() else text.translate(_WESTERN)


def _read(path: Path, max_bytes: float, size: int = -1) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise InputError(f"{path}: is {kind}; name a file")
        if status.st_size > max_bytes:
            raise InputError(
                f"{path}: has {status.st_size:,} bytes, and the limit for this kind of file is "
                f"{max_bytes:,}; check that it is the right file, or shorten it"
            )
        with path.open("rb") as file:
            return file.read(size)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}); check the path and rights") from None


def _decode(data: bytes, path: Path) -> str:
    """The text, with each byte that is not UTF-8 still a lone surrogate."""
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{path}: is {kind}, not plain text; save it as UTF-8 text")
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: begins as {error.encoding.upper()} but is damaged at byte {error.start}; "
            "save it again as UTF-8 text"
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS tools end a file with Ctrl-Z
    if control := re.search(r"[\x00-\x08\x0e-\x1f]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path}: line {line} holds binary data ({quoted(control[0])}); save it as plain text"
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, by a byte-order mark or the zero half of each ASCII character."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"is JSON that is broken or truncated ({error}); copy or export it again"
        ) from None


def plain(text: str) -> str:
    """The text with typographic minus signs and spaces made ASCII, and invisible marks gone."""
    return text if text.isascii() else text.translate(_LOOKALIKES)


def quoted(text: str) -> str:
    """A user's text, made short and printable for a message."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:60])
    return f'"{shown}..."' if len(text) > 60 else f'"{shown}"'


def _number_form(decimal: str, separators: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{separators}])\d{{3}}(?:(?P=group)\d{{3}})*"
    fraction = rf"(?:[{decimal}]\d*)?"
    scientific = rf"(?:\d+{fraction}|[{decimal}]\d+)(?:[eEdD][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{scientific}|{grouped}{fraction})", re.ASCII)


_FORMS = {".": _number_form(".", ", '’_"), ",": _number_form(",", ". '’_")}


def number_readings(text: str) -> dict[str, float]:
    """The value of the text under each decimal mark, "." or ",", that makes it a number."""
    text = plain(text).strip()
    readings = {}
    for mark, form in _FORMS.items():
        if match := form.fullmatch(text):
            digits = text.replace(match["group"], "") if match["group"] else text
            readings[mark] = float(digits.replace(mark, ".").lower().replace("d", "e"))
    return readings


def parse_number(text: str, decimal: str | None = None) -> float:
    """A finite number. The error's message continues a sentence that begins with its name.

    Unless `decimal` names the mark, a lone point is a decimal point, and a lone comma is a
    decimal comma wherever it cannot separate thousands.
    """
    readings = number_readings(text)
    if not readings:
        raise InputError(f"is {quoted(text)}, not a finite number; write one such as -1.5 or 2e-3")
    if decimal and decimal not in readings:
        raise InputError(
            f'is {quoted(text)}, but the decimal mark here is "{decimal}"; use one mark throughout'
        )
    if not decimal and "," in text and len(set(readings.values())) > 1:
        raise InputError(
            f"is {quoted(text)}, where the comma may mark thousands or decimals; "
            f"write {readings['.']:.15g} or {readings[',']:.15g}"
        )
    value = readings[decimal or next(iter(readings))]
    if not math.isfinite(value):
        raise InputError(f"is {quoted(text)}, too large a number; check its exponent")
    return value


_TOML_PIECE = re.compile(
    r'''(?P<kept>\#[^\n]*|"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|\'\'\'.*?\'{3,5}'''
    r"""|"(?:\\[^\n]|[^"\\\n])*"|'[^'\n]*')"""
    r"""|["“”„«](?P<double>[^"“”„«»\n]*)["“”»]|['‘’‚](?P<single>[^'‘’‚\n]*)['‘’]"""
    r"""|"[^\n]*|[^\x00-\x7f]""",
    re.DOTALL,
)
# The first pattern that is found in "reason: line" gives the mend.
_TOML_MENDS = {
    r"^Cannot (overwrite|declare)|^Duplicate": "this key or table is given twice; keep one",
    r"^(Unescaped|Invalid hex|Escaped).*\\": "a backslash starts an escape; write paths with /",
    r"=\s*[+-]?\d+,\d|\[[^\]]*\d,\d[^\]]*;|[\[ ]-?\d+,0\d": (
        "a comma stands inside a number; write a decimal point and no thousands separator"
    ),
    r"=\s*[+-]?[\d.]+([eE][+-]?\d+)?\s*(?![eE][+-]?\d)[a-zA-Zµ°%]": (
        'a quantity with a unit needs quotes, as in "3 m/s"'
    ),
    r"[=\[,]\s*[+-]?\.\d|\d\.(?!\d)": "a number needs a digit on both sides of its point",
    r"(?i)^Invalid value.*=\s*(true|false)\b": "write true and false in lower case",
    r"^Invalid value.*=\s*[A-Za-z]": 'text needs quotes, as in "cut4"',
    r"^Expected '='": "write each setting as key = value, and begin a comment with #",
    r"^Unclosed array": "separate a list's items with commas, and close it with ]",
    r"^(Illegal character '\\n'|Unterminated)": "a closing quote is missing",
}


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file, forgiving the typography of word processors outside strings and comments."""
    raw = _decode(_read(path, MAX_TOML_BYTES), path)
    _refuse_other_alphabets(raw, path)
    text = _TOML_PIECE.sub(_straighten, raw.translate(_WESTERN))
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is too long or nested too deeply; shorten it") from None
    _refuse_split_numbers(text, path)
    return document


def _refuse_other_alphabets(raw: str, path: Path) -> None:
    """Western words have few accents in a row; more show a code page that cannot be told."""
    code = _TOML_PIECE.sub(lambda piece: "" if piece[0][0] == "#" else piece[0], raw)
    if word := re.search(r"[\udc80-\udc90\udc98-\udc9f\udca1-\udcff]{3}|[\udc81-\udc83]", code):
        number = code.count("\n", 0, word.start()) + 1
        raise InputError(f"{path}: line {number} is in an unknown code page; save it as UTF-8")


def _straighten(piece: re.Match[str]) -> str:
    if piece["double"] is not None:
        return f'"{piece["double"]}"'
    if piece["single"] is not None:
        return f"'{piece['single']}'"
    return piece["kept"] or plain(piece[0])


def _explain(error: str, text: str) -> str:
    lines = text.rstrip().split("\n")
    reason, _, place = error.rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()
    clue = f"{reason}: {line[:200].partition('#')[0]}"
    mends = (mend for pattern, mend in _TOML_MENDS.items() if re.search(pattern, clue))
    mend = next(mends, f"this is not TOML ({reason}); write [table] or key = value")
    return f"line {number}, {quoted(line)}: {mend}"


def _refuse_split_numbers(text: str, path: Path) -> None:
    """[1,5, 2] is valid TOML for three numbers, though its spacing says two."""
    code = _TOML_PIECE.sub(lambda piece: "\n" * piece[0].count("\n"), text)
    for items in re.finditer(r"\[[-+\d,eE\s]*\]", code):
        if re.search(r"\d,\d", items[0]) and re.search(r",\s+[-+\d]", items[0]):
            number = code.count("\n", 0, items.start()) + 1
            raise InputError(
                f"{path}: line {number}, {quoted(items[0])}: a comma may stand inside a number; "
                "write decimal points, and a space after each comma between items"
            )
