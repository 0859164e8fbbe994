"""The plausibility rule, applied to a delivery's days before they are cleaned and stored."""

import numpy as np

from gpujobs.ingestion.daily.cleaning import EARLIER_DAYS
from gpujobs.ingestion.daily.days import Days, joined
from gpujobs.ingestion.daily.ledger import dates_near
from gpujobs.ingestion.readings.staged import MeterCounters
from gpujobs.storage.store import plausibility as rule
from gpujobs.storage.store.manifest import Manifest, Remembered
from gpujobs.storage.store.parts import kwh_of, stored_rows
from gpujobs.storage.store.plausibility import Limits, Screening


def _limits_with_stored(
    new: Days, meters: np.ndarray, store: Manifest, tally: MeterCounters, max_kw: float | None
) -> Limits:
    """Return the limits of the new days, when the recent stored days of these meters count as well."""
    dates = dates_near(new.date, EARLIER_DAYS, 0)
    found = stored_rows(
        store, "profiles", tally.ids.take(meters), dates, lambda _, date: np.isin(date, dates)
    )
    stored = [
        Days(meters[rows.meter], rows.date, kwh_of(rows.rows, store.about["interval"])) for rows in found
    ]
    both = joined([new, *stored])
    places = np.searchsorted(both.keys, new.keys)
    return Limits(*(limit[places] for limit in rule.limits_of(both.meter, both.kwh, max_kw)))


def without_impossible(
    new: Days, store: Manifest | None, max_kw: float | None, tally: MeterCounters
) -> tuple[Days, Screening]:
    """Turn the impossible readings into gaps, and count them and the doubtful ones."""
    limits = rule.limits_of(new.meter, new.kwh, max_kw)
    lowest = np.minimum(*limits)
    rows = np.flatnonzero(np.isfinite(lowest))
    has_outlier = (np.abs(new.kwh[rows]) > lowest[rows, None]).any(axis=1)
    if not has_outlier.any():
        return new, Screening()
    if store:
        limits = _limits_with_stored(new, np.unique(new.meter[rows[has_outlier]]), store, tally, max_kw)
    is_impossible, found = rule.screen(tally.ids, *new, limits)
    tally.add("slots_impossible", new.meter, is_impossible.sum(axis=1))
    return new._replace(kwh=np.where(is_impossible, np.nan, new.kwh)), found


def screening_record(store: Manifest | None, found: Screening) -> Remembered:
    """Return the manifest's record of the screening. A store that has unscreened days gets none."""
    if store and rule.SCREENED not in store.about:
        return {}
    if found.doubtful.readings:
        return {rule.SCREENED: rule.DOUBTFUL}
    if store:
        return {rule.SCREENED: store.about[rule.SCREENED]}
    return {rule.SCREENED: rule.CLEAN}
