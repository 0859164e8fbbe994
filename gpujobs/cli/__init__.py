"""The command line lives here: arguments, Hydra, help and exit codes. Nothing else knows Hydra."""

from gpujobs.cli.command import main

__all__ = ["main"]
