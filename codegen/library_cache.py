"""Compiled libraries, kept between runs. It only saves time, so no failure of it is an error."""

import hashlib
import json
import os
import re
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

MAX_LIBRARIES = 200  # the least recently used go first
_DIGEST_BYTES = 32


def cache_root() -> Path:
    from platformdirs import user_cache_path

    root = os.environ.get("SIGMASTEER_CACHE") or user_cache_path("sigmasteer")
    return Path(root).expanduser().absolute()


def entry_for(compiler: Sequence[str], *inputs: object) -> Path | None:
    """Where the library that `compiler` makes of these `inputs` on this processor is kept.

    None where the compiler or the processor cannot be told from another.
    """
    programs = [found for word in compiler if (found := shutil.which(word))]
    if not (programs and _processor()):
        return None
    stamps = [(path, (it := Path(path).stat()).st_mtime_ns, it.st_size) for path in programs]
    key = json.dumps([compiler, stamps, _processor(), inputs], sort_keys=True)
    return cache_root() / "libraries" / hashlib.sha256(key.encode()).hexdigest()


def recall(entry: Path) -> bytes | None:
    """The library, unless it is absent or does not match the digest that it was kept with."""
    try:
        data = entry.read_bytes()
        entry.touch()
    except OSError:
        return None
    digest, library = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
    return library if digest == hashlib.sha256(library).digest() else None


def keep(entry: Path, library: bytes) -> None:
    """Runs at once may do so for the same entry, as it appears whole or not at all."""
    with suppress(OSError):
        entry.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=entry.parent) as scratch:
            Path(scratch, entry.name).write_bytes(hashlib.sha256(library).digest() + library)
            Path(scratch, entry.name).replace(entry)
        ours = (path for path in entry.parent.iterdir() if re.fullmatch("[0-9a-f]{64}", path.name))
        for path in sorted(ours, key=lambda path: path.stat().st_mtime)[:-MAX_LIBRARIES]:
            path.unlink()


@cache
def _processor() -> str:
    """Its model and features, as Linux lists them. A library may use every one of those."""
    try:
        first = Path("/proc/cpuinfo").read_text(errors="replace").partition("\n\n")[0]
    except OSError:
        return ""
    return "\n".join(re.findall(r"(?mi)^(?:model name|flags|features)\s*:.*", first))
