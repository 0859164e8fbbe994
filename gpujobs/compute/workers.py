"""The scripts in slurm/ start a node's workers with `python -m gpujobs.compute.workers gpu|cpu FOLDER`."""

import sys

from gpujobs.compute.engines.workers import main

if __name__ == "__main__":
    main(*sys.argv[1:])
