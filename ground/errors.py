"""The failures that a user is expected to meet, each with the command line's exit code."""

from collections.abc import Iterator
from contextlib import contextmanager


class SigmasteerError(Exception):
    """A failure whose message names the cause and the mend."""

    exit_code = 2


class InputError(SigmasteerError, ValueError):
    """A scenario, file or argument is wrong."""


class ToolError(SigmasteerError):
    """A compiler, emulator, link or cluster is missing or has failed."""


class InfeasibleError(SigmasteerError):
    """No policy was found that meets the limits."""

    exit_code = 3


@contextmanager
def writing(path: object) -> Iterator[None]:
    """Turn a failure to write a file or folder into an `InputError` that names it."""
    try:
        yield
    except OSError as error:
        mend = "give a writable folder with free space"
        raise InputError(f"{path} cannot be written ({error.strerror}); {mend}") from None


@contextmanager
def about(prefix: str) -> Iterator[None]:
    """Begin the message of any `InputError` with the file or key that it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None
