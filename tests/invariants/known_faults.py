"""Where the product breaks an invariant. The marks are strict, so a mended fault must lose its entry."""

import pytest


def fault(jobs, changes, reason):
    mark = pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True)
    return {(job, change): mark for job in jobs for change in changes}


IMPOSSIBLE_VALUES = ["one_impossible_value", "many_impossible_values"]
CLUSTERING = ["segment", "cluster", "compare"]

FAULTS = {
    **fault(
        ["detect"],
        ["times_1000"],
        "solar_kw stops at 60 kW, with no warning and no such limit in the manual",
    ),
    **fault(
        ["feeder"],
        ["52_weeks_later", "stray_date"],
        "a customer with one bill for several months gets a class that changes with the dates, "
        "although an attribute states its kind, and peak_kw changes with the class",
    ),
    **fault(
        ["ingest"],
        IMPOSSIBLE_VALUES,
        "a reading of 200 MW in a home is stored with no warning",
    ),
    **fault(
        [*CLUSTERING, "archetypes"],
        IMPOSSIBLE_VALUES,
        "a reading of 200 MW is averaged into the typical days, and no warning names it",
    ),
    **fault(
        ["assign"],
        ["many_impossible_values"],
        "readings of 200 MW change the labels, and the job advises reclustering instead of naming them",
    ),
    **fault(
        ["feeder"],
        IMPOSSIBLE_VALUES,
        "a reading of 200 MW becomes the feeder's peak, and the only warning blames sizes_kva",
    ),
    **fault(
        ["weather"],
        IMPOSSIBLE_VALUES,
        "a reading of 200 MW goes into the meter's base load with no warning",
    ),
    **fault(
        ["detect"],
        IMPOSSIBLE_VALUES,
        "a reading of 200 MW makes a home count as a large building, with no warning",
    ),
    **fault(
        ["price"],
        IMPOSSIBLE_VALUES,
        "a reading of 200 MW is billed with no warning",
    ),
    **fault(
        ["ingest", "price"],
        ["missing_month"],
        "energy and bills are lower by a month that every meter lacks, with no warning",
    ),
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
    **fault(
        ["price"],
        ["daily_totals"],
        "daily totals are billed at the mean of time-of-use prices, with no refusal or warning",
    ),
}
