"""An error as one clear line and an exit status."""

import errno

from gpujobs.errors import InputError, RunError

STOPPED = "Stopped. Run the same command again to resume."


def explained(error: BaseException) -> tuple[str, int] | None:
    """Return the message and the status for an error that is no fault of ours, and otherwise None."""
    if isinstance(error, InputError | RunError):
        return str(error), 2 if isinstance(error, InputError) else 1
    if isinstance(error, KeyboardInterrupt):
        return STOPPED, 1
    if isinstance(error, MemoryError):
        return "Out of memory. Set compute.memory to what is free, and run the command again to resume.", 1
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return (
            f"The disk is full ({error.strerror}). Free some space, and run the command again to resume.",
            1,
        )
    if isinstance(error, PermissionError) and error.filename:
        return (
            f"{error.filename} cannot be used ({error.strerror}). Close any program that has it open, or "
            "check its permissions.",
            1,
        )
    return None
