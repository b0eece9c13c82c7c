"""The one Jinja renderer, and the filters that make numbers and a user's text safe in C."""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import jinja2
import numpy as np


def render(template: str, **context: object) -> str:
    """Fill `template`, a path under `templates/` such as "flight/gains.c.jinja".

    An undefined name is an error, and `*.html.jinja` is autoescaped. C templates have the filters
    `c_literal`, `c_comment` and `c_hex`.
    """
    return _environment().get_template(template).render(context)


def c_literal(value: float | np.floating) -> str:
    """The shortest C constant that reads back as `value`: a `float` for a NumPy float32."""
    if not np.isfinite(value):
        raise ValueError(f"{value} has no C literal")
    if isinstance(value, np.float32):
        return np.format_float_scientific(value, unique=True, trim="0") + "f"
    return repr(float(value))


def c_comment(text: object) -> str:
    """`text` as one line of ASCII that cannot end, nest or continue a C comment."""
    line = " ".join(str(text).split())
    line = re.sub(r"[^ -~]|\\", lambda match: f"<U+{ord(match[0]):04X}>", line)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", line)


def c_hex(value: int, digits: int = 8) -> str:
    """An unsigned hexadecimal C constant."""
    return f"0x{value:0{digits}X}u"


def _nonzero(values: Iterable[object]) -> list[tuple[int, object]]:
    """The entries that are not zero, each after its index."""
    return [(index, value) for index, value in enumerate(values) if value]


@cache
def _environment() -> jinja2.Environment:
    package = Path(__file__).parent
    installed = package / "templates"
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(
            installed if installed.is_dir() else package.parent / "templates"
        ),
        autoescape=jinja2.select_autoescape(["html.jinja"], default_for_string=False),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(c_literal=c_literal, c_comment=c_comment, c_hex=c_hex)
    environment.filters.update(nonzero=_nonzero, big_endian=int.from_bytes)
    return environment
