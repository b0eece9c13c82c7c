"""`python -m sigmasteer`."""

import sys

from sigmasteer.cli import main

if __name__ == "__main__":
    sys.exit(main())
