"""Built files, kept between runs and shared safely between runs at once."""

import hashlib
import shutil
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock

from codegen.library_cache import cache_root
from ground.errors import InputError


def cache_folder() -> Path:
    return cache_root() / "solvers"


def cached(name: str, build: Callable[[Path], None]) -> Path:
    """The cache's file `name`, built unless it is there and matches its recorded digest.

    `build` is given a path to write, in an empty folder that it may use as it likes.
    """
    folder = cache_folder()
    entry, record, scratch = (folder / f"{name}{end}" for end in ("", ".sha256", ".build"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / f"{name}.lock"):
            if entry.exists() and record.exists() and record.read_bytes() == _digest(entry):
                return entry
            shutil.rmtree(scratch, ignore_errors=True)  # left by a run that was killed
            scratch.mkdir()
            try:
                build(scratch / name)
                # Renaming keeps the old file whole for any process that has it loaded.
                (scratch / name).replace(entry)
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
            record.write_bytes(_digest(entry))
    except OSError as error:
        raise InputError(
            f"cannot keep the generated solver in {folder}: {error}; set SIGMASTEER_CACHE to a "
            "folder that you can write to"
        ) from error
    return entry


def _digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).hexdigest().encode()
