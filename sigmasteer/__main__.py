"""The entry point of `sigmasteer` and of `python -m sigmasteer`."""

import sys
from pathlib import Path

from sigmasteer import _ROOT, _check_names


def main() -> int:
    """Run the command line, unless another module hides one of the packages that it needs."""
    try:
        _check_names()
    except ImportError as error:
        print(f"sigmasteer: {error}", file=sys.stderr)
        return 2
    from sigmasteer import cli

    return cli.main()


if __name__ == "__main__":
    # `python -m` looks in the working folder first, whose modules no command has a use for.
    if not sys.flags.safe_path and Path(sys.path[0]).resolve() != _ROOT:
        del sys.path[0]
    sys.exit(main())
