"""The command line, as `python -m gpujobs`."""

import sys

from gpujobs.cli import main

if __name__ == "__main__":
    sys.exit(main())
