"""The failures that a user is expected to meet, each with the command line's exit code."""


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
