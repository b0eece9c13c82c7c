"""Calls to the C compiler, and shared libraries for cffi's ABI mode."""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from codegen import library_cache
from ground.errors import ToolError

Arguments = Iterable[str | Path]

_MEND = "install a C compiler such as gcc or clang, or name a working one in the CC variable"
_MESSAGE_LINES = 30


def host_compiler() -> list[str]:
    """The command that compiles for this machine: `CC`, else the first of cc, gcc and clang."""
    setting = os.environ.get("CC", "").strip()
    if not setting:
        return [next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")]
    if shutil.which(setting):  # a bare path, which may hold spaces
        return [setting]
    try:
        return shlex.split(setting)
    except ValueError as error:
        raise ToolError(f"CC={setting} is not a command ({error}); {_MEND}") from None


def require_compiler() -> None:
    """Raise ToolError unless the compiler builds a library that loads; call before long work."""
    from codegen.render import render

    compile_and_load({"probe.c": render("host/probe.c.jinja")}, "")


def run_tool(command: Arguments, mend: str, cwd: Path | None = None) -> str:
    """Run a tool and return what it printed, or raise ToolError with its message and `mend`."""
    words = [str(word) for word in command]
    program = shutil.which(words[0])
    if program is None:
        raise ToolError(f"{words[0]} was not found; {mend}")
    try:
        done = subprocess.run(
            [Path(program).absolute(), *words[1:]],
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise ToolError(f"{words[0]} could not be started ({error.strerror}); {mend}") from None
    if done.returncode:
        said = "".join(f"\n  {line}" for line in done.stdout.splitlines()[:_MESSAGE_LINES])
        raise ToolError(f"{words[0]} failed with status {done.returncode}; {mend}{said}")
    return done.stdout


def run_compiler(arguments: Arguments, cwd: Path | None = None) -> str:
    """Run the host compiler and return what it printed."""
    return run_tool([*host_compiler(), *arguments], f"mend what it reports, or {_MEND}", cwd)


def build_library(
    sources: Arguments, library: Path, flags: Sequence[str] = ("-O2",), cwd: Path | None = None
) -> None:
    """Compile and link `sources` into a shared library. `flags` come last, so `-lm` works."""
    run_compiler(["-shared", "-fPIC", *sources, "-o", library, *flags], cwd)


def load_library(library: Path, declarations: str) -> tuple[Any, Any]:
    """Return cffi's `(ffi, lib)` for a private copy of `library`.

    The system's loader knows a library by its path, so it would hand back the old code after a
    rebuild. A copy is always fresh, and has globals of its own.
    """
    from cffi import FFI

    ffi = FFI()
    ffi.cdef(declarations)
    with _scratch() as scratch:
        try:
            return ffi, ffi.dlopen(str(shutil.copy(library, scratch)))
        except OSError as error:
            raise ToolError(
                f"the compiled library does not load ({error}); CC must build for this machine, "
                "and TMPDIR must be a folder that allows programs to run"
            ) from None


def compile_and_load(
    files: Mapping[str, str],
    declarations: str,
    flags: Sequence[str] = ("-O2",),
    units: Sequence[str] | None = None,
    cached: bool = False,
) -> tuple[Any, Any]:
    """Build `files` (name to text) in a scratch folder and return cffi's `(ffi, lib)`.

    `units` names the files to compile; by default, every `.c` file. With `cached`, the library is
    kept between runs, so `files` must include nothing but each other and the standard headers.
    """
    sources = units or [name for name in files if name.endswith(".c")]
    entry = (
        library_cache.entry_for(host_compiler(), dict(files), sources, flags) if cached else None
    )
    with _scratch() as scratch:
        folder, library = Path(scratch), Path(scratch, "library.so")
        if entry and (kept := library_cache.recall(entry)):
            library.write_bytes(kept)
            return load_library(library, declarations)
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
        build_library(sources, library, flags, cwd=folder)
        loaded = load_library(library, declarations)
        if entry:
            library_cache.keep(entry, library.read_bytes())
        return loaded


def _scratch() -> tempfile.TemporaryDirectory[str]:
    # Windows cannot delete a library that is loaded.
    return tempfile.TemporaryDirectory(prefix="sigmasteer-", ignore_cleanup_errors=True)
