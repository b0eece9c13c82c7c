"""All that a program may rely on, one fact to a line.

To pin a release, run `python -m tests.release.surface > tests/release/VERSION.txt`.
"""

import dataclasses
import inspect
import re
import tempfile
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

import sigmasteer
from codegen.export import export
from sigmasteer.cli import _parser
from tests.flight_kit import synthetic

EXAMPLE = Path(__file__).parents[2] / "examples" / "halo_cut4.toml"


def surface():
    tables = type(sigmasteer.Scenario.load(EXAMPLE)._tables)
    return sorted({*_python(), *_commands(), *_keys("scenario", tables), *_c()})


def _python():
    for name in sigmasteer.__all__:
        public = getattr(sigmasteer, name)
        yield f"python {name}"
        if not inspect.isclass(public):
            yield from _arguments(name, public)
        elif issubclass(public, Exception):
            yield from (f"python {name} is a {base.__name__}" for base in public.__mro__)
        else:
            yield from _members(name, public)


def _members(name, kind):
    if dataclasses.is_dataclass(kind):
        for field in dataclasses.fields(kind):
            yield f"python {name}.{field.name}"
            for inner in (field.type, *get_args(field.type)):
                if inspect.isclass(inner) and dataclasses.is_dataclass(inner):
                    yield from _members(f"{name}.{field.name}", inner)
    for member, value in inspect.getmembers(kind):
        if not member.startswith("_"):
            yield f"python {name}.{member}"
            if inspect.isroutine(value):
                yield from _arguments(f"{name}.{member}", value)


def _arguments(name, function):
    parameters = inspect.signature(function).parameters.values()
    yield f"python {name} requires {[p.name for p in parameters if p.default is p.empty]}"
    for index, parameter in enumerate(parameters):
        yield f"python {name} takes {parameter.name}"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"python {name} takes {parameter.name} in place {index}"


def _commands():
    for name, parser in _parser()._subparsers._group_actions[0].choices.items():
        required = [(a.option_strings or [a.metavar])[0] for a in parser._actions if a.required]
        yield f"command {name} requires {required}"
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                yield f"command {name} {flag}"
                yield from (f"command {name} {flag} {choice}" for choice in action.choices or ())


def _keys(path, annotation):
    if get_origin(annotation) is Literal:
        yield from (f"{path} = {word}" for word in get_args(annotation))
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        for selector in ("kind", "model"):
            if selector in fields and len(words := get_args(fields[selector].annotation)) == 1:
                path += f"[{words[0]}]"
        for key, field in fields.items():
            yield f"{path}.{key}"
            if not field.is_required():
                yield f"{path}.{key} is optional"
            yield from _keys(f"{path}.{key}", field.annotation)
    else:
        for part in get_args(annotation):
            yield from _keys(path, part)


def _c():
    with tempfile.TemporaryDirectory() as scratch:
        folder = export(synthetic("craft"), scratch, cfs=True).folder
        headers = {path.relative_to(folder): path.read_text() for path in folder.rglob("*.h")}
    for path, text in headers.items():
        if path.name != "sgs_internal.h":
            yield from (f"c {path}: {' '.join(each.split())}" for each in _declarations(text))


def _declarations(text):
    text = re.sub(r"(?s)/\*.*?\*/|\\\n", "", text)
    yield from re.findall(r"#define (\w+(?:\([\w, ]*\))?)", text)
    text = re.sub(r'(?m)^#.*|extern "C" \{|^\}$', "", text)
    compound = r"typedef (struct|enum) \{([^}]*)\} (\w+);"
    for kind, body, name in re.findall(compound, text):
        members = filter(str.strip, body.split(";" if kind == "struct" else ","))
        yield from (f"{name} [{index}] {member}" for index, member in enumerate(members))
    yield from filter(str.strip, re.sub(compound, "", text).split(";"))


if __name__ == "__main__":
    print("\n".join(surface()))
