"""Where the product breaks an invariant. The marks are strict, so a mended fault must lose its entry."""

import pytest


def fault(jobs, changes, reason):
    mark = pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True)
    return {(job, change): mark for job in jobs for change in changes}


CLUSTERING = ["segment", "cluster", "compare"]

FAULTS = {
    **fault(
        ["classify"],
        ["all_zeros"],
        "the refusal says that there are no meters, and not that every reading is zero",
    ),
    **fault(
        ["archetypes"],
        ["one_meter"],
        "the refusal blames the ids, which match, and does not say that one meter is too few",
    ),
    **fault(
        CLUSTERING,
        ["daily_totals"],
        "the refusal says to lower k, and not that daily totals have no shape",
    ),
}
