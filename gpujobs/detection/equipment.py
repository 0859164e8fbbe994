"""Each meter's verdicts, scores and evidence, from the sums of its signs by quarter."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.compute.kernels import group_sums
from gpujobs.detection import rules
from gpujobs.detection.rules import MIN_DAYS, ratio
from gpujobs.detection.signs import WIDTH, Signs

YES, NO, CANNOT_TELL = VERDICTS = ("yes", "no", "cannot tell")
KINDS = ("car", "solar")
YEAR = 4  # the latest quarters that are judged
TIMES = np.repeat(["nights", "mornings", "afternoons", "evenings", "nights"], [5, 7, 5, 5, 2])
TOO_FEW = f"fewer than {MIN_DAYS} usable days"
TOO_COARSE = "the readings are longer than an hour"
TOO_LARGE = "it uses as much as a large building"
AT_WORK = "heavy loads fill the working day, as in a school or an office"


class Quarters(NamedTuple):
    """Rows sorted by meter and quarter."""

    meter: np.ndarray  # from 0
    quarter: np.ndarray  # since 1970
    sums: np.ndarray

    def recent(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows [meter, age] of the latest YEAR + 1 quarters with enough days, and which exist."""
        rows = np.flatnonzero(Signs.of(self.sums).days >= MIN_DAYS)
        age = np.searchsorted(self.meter[rows], self.meter[rows], "right") - 1 - np.arange(len(rows))
        found = np.full((self.meter[-1] + 1, YEAR + 1), -1)
        found[self.meter[rows][age <= YEAR], age[age <= YEAR]] = rows[age <= YEAR]
        return found, found >= 0


class Finding(NamedTuple):
    """By meter."""

    verdict: np.ndarray
    score: np.ndarray
    kw: np.ndarray
    evidence: np.ndarray


def _texts(values: np.ndarray, pattern: str) -> np.ndarray:
    """Format each distinct value once."""
    distinct, which = np.unique(values, return_inverse=True)
    return np.array([pattern.format(value) for value in distinct], object)[which]


def _finding(
    cases: list[tuple[np.ndarray, str, np.ndarray | str]],
    otherwise: str,
    strength: np.ndarray,
    kw: np.ndarray,
) -> Finding:
    """Take each meter's first case. A score is above 0.5 for a yes alone, and blank if nothing was seen."""
    conditions, verdicts, evidences = zip(*cases, strict=True)
    verdict = np.select(conditions, verdicts, NO)
    evidence = np.select(conditions, [np.asarray(text, object) for text in evidences], otherwise)
    score = (strength / (strength + 1) + (verdict == YES)) / 2
    is_blind = np.isin(evidence, (TOO_FEW, TOO_COARSE, TOO_LARGE, AT_WORK))
    return Finding(verdict, np.where(is_blind, np.nan, score), np.where(verdict == YES, kw, np.nan), evidence)


def _charges_at_fixed_hours(quarters: Quarters, year: Signs) -> np.ndarray:
    """Mark the habits that are a car's: they skip many days, and keep their rate through the year."""
    signs = Signs.of(quarters.sums)
    rows, known = (values[:, :YEAR] for values in quarters.recent())
    rates = ratio(signs.sessions.sum(axis=1), signs.days)[rows]
    lowest = np.where(known, rates, np.inf).min(axis=1)
    busiest = (ratio(signs.heavy.max(axis=1), signs.days)[rows] * known).max(axis=1)
    is_steady = (known.sum(axis=1) >= 3) & (
        lowest >= np.maximum(rules.TIMER_RATE, (rates * known).max(axis=1) / 2)
    )
    is_alone = ratio(year.sessions.sum(axis=1), year.bursts) >= rules.TIMER_SESSION_SHARE
    return is_steady & is_alone & (busiest <= rules.NEARLY_DAILY)


def _sessions_in_words(per_day: np.ndarray, hour: np.ndarray, kw: np.ndarray) -> np.ndarray:
    """Describe each meter's sessions, as in "3 nights a week at 7.0 kW"."""
    weekly = np.where(per_day < 1 / 7, (7 * per_day).round(1), (7 * per_day).round())
    words = _texts(weekly, "{:g} ") + TIMES[hour].astype(object) + _texts(kw, " a week at {:.1f} kW")
    singular = pd.Series(words).str.replace(r"^(1 \w+)s ", r"\1 ", regex=True)
    return singular.to_numpy(object)


def _cars(quarters: Quarters, year: Signs, is_fine: bool) -> tuple[Finding, np.ndarray]:
    """Return the finding, and for each row whether that quarter shows a car."""
    habit = rules.habits(year)
    has_habit = habit.any(axis=1)
    by_row = rules.session_rates(Signs.of(quarters.sums), habit[quarters.meter])
    rows, known = quarters.recent()
    overall = rules.session_rates(year, habit)
    rates = np.where(known, by_row[rows], np.nan)  # sessions a day [meter, quarter], from the latest quarter
    rates[:, 0] = np.where(known[:, 0], rates[:, 0], overall)
    judged = np.isfinite(rates[:, :YEAR]).sum(axis=1)

    # A car shows in every quarter since it came. Heating and cooling come and go.
    is_running = np.cumprod(rates[:, :YEAR] >= rules.LEAST_RATE, axis=1) > 0
    run = is_running.sum(axis=1)
    rate = ratio(np.where(is_running, rates[:, :YEAR], 0).sum(axis=1), run)
    days = (Signs.of(quarters.sums).days[rows[:, :YEAR]] * is_running).sum(axis=1)
    is_new = rules.is_new_car(rate, rates[np.arange(len(run)), run], days)
    was_absent_a_year_ago = rules.is_new_car(rate, rates[:, YEAR], days)
    kw = rules.charger_kw(year).round(1)
    # A long season of cooling or heating looks like a slow charger, but seldom like a fast one.
    is_no_season = ((run >= 3) & (rate >= rules.TIMER_RATE)) | ((run >= 2) & (kw >= rules.FAST_KW))
    is_no_season |= was_absent_a_year_ago
    lasts = (run == judged) | (is_new & is_no_season)
    sessions = year.sessions.sum(axis=1)
    least_share = np.where(judged >= 3, rules.SESSION_SHARE, rules.SESSION_SHARE_IN_ONE_SEASON)
    is_regular = lasts & (rate >= rules.MEAN_RATE)
    stands_out = ratio(sessions, year.bursts) > least_share * run / judged
    stands_out &= ~has_habit | (rate >= rules.RATE_BESIDE_HABIT)

    is_timed = _charges_at_fixed_hours(quarters, year) & ~(is_regular & stands_out)
    rate = np.where(is_timed, ratio(sessions, year.days), rate)
    usual_hour = (year.sessions * (~habit | is_timed[:, None])).argmax(axis=1)
    seen = _sessions_in_words(rate, usual_hour, kw)
    is_car = (is_regular & stands_out) | is_timed
    on_timer = has_habit & (ratio(sessions, year.days) >= rules.TIMER_RATE)
    cases: list[tuple[np.ndarray, str, np.ndarray | str]] = [
        (np.full(len(run), not is_fine), CANNOT_TELL, TOO_COARSE),
        (year.days < MIN_DAYS, CANNOT_TELL, TOO_FEW),
        (rules.is_large(year), CANNOT_TELL, TOO_LARGE),
        (rules.is_workplace(year) & (sessions >= rules.MEAN_RATE * year.days), CANNOT_TELL, AT_WORK),
        (is_car & rules.may_be_a_business(year), CANNOT_TELL, seen + ", but it does not look like a home"),
        (is_car, YES, seen),
        (is_regular, CANNOT_TELL, seen + ", among other heavy loads"),
        (is_new, CANNOT_TELL, seen + " in recent months alone, which may be the season"),
        (on_timer, CANNOT_TELL, "a heavy load at fixed hours, as from a heater or a car on a timer"),
        (overall >= rules.MEAN_RATE, NO, "long heavy loads in some quarters only"),
    ]
    strength = np.sqrt((np.nanmin(rates[:, :YEAR], axis=1) + 0.005) * overall) / rules.MEAN_RATE
    strength = np.where(is_timed, rate / rules.MEAN_RATE, strength)
    finding = _finding(cases, "few or no long loads of a charger's power", strength, kw)
    has_car = (finding.verdict == YES)[quarters.meter]
    has_sessions = (by_row >= rules.LEAST_RATE) | is_timed[quarters.meter]
    return finding, has_car & has_sessions


def _solar(quarters: Quarters, year: Signs, is_fine: bool) -> tuple[Finding, np.ndarray]:
    """Return the finding, and for each row whether panels had shown by that quarter."""
    whole = rules.sun(year)
    by_row = rules.sun(Signs.of(quarters.sums), rules.NEW_DIP_DAYS)
    rows, known = quarters.recent()
    is_recent = known[:, 0] & by_row.has_panels[rows[:, 0]] & ~whole.has_panels & ~rules.is_lighting(year)
    share = np.where(is_recent, by_row.share[rows[:, 0]], whole.share)
    is_net = np.where(is_recent, by_row.is_net[rows[:, 0]], whole.is_net)
    days = _texts(share.round(2), " on {:.0%} of days") + np.where(is_recent, " in the last quarter", "")
    is_odd = ratio(year.dark_exports, year.days) >= rules.EXPORT_DAYS
    is_idle = ratio(year.idle_nights, year.days) > 1 - rules.DIP_DAYS
    cases: list[tuple[np.ndarray, str, np.ndarray | str]] = [
        (np.full(len(share), not is_fine), CANNOT_TELL, TOO_COARSE),
        (year.days < MIN_DAYS, CANNOT_TELL, TOO_FEW),
        (is_net, YES, "exports at midday" + days),
        (is_odd, CANNOT_TELL, "it exports in the dark, as from a battery or a fault"),
        (rules.exports_in_spikes(year), CANNOT_TELL, "single readings are negative, as from a fault"),
        (whole.has_panels | is_recent, YES, "imports almost nothing at midday" + days),
        (rules.is_lighting(year), NO, "on at night and off by day in any weather, as street lights are"),
        (rules.is_large(year), CANNOT_TELL, TOO_LARGE),
        (is_idle, CANNOT_TELL, "no export, and too little use at night for a dip at midday to show"),
    ]
    kw = np.where(is_net, rules.solar_kw(year).round(2), np.nan)
    finding = _finding(cases, "no export, and few or no dips at midday", share / rules.DIP_DAYS, kw)
    shows = pd.Series(rules.sun(Signs.of(quarters.sums)).has_panels).groupby(quarters.meter).cummax()
    return finding, (finding.verdict == YES)[quarters.meter] & shows.to_numpy()


def equipment(quarters: Quarters, is_fine: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the columns of equipment.parquet, and the counts of meters and devices by quarter.

    `is_fine` says that the readings are hourly or shorter.
    """
    rows, known = quarters.recent()
    oldest = np.where(known[:, :YEAR], rows[:, :YEAR], len(quarters.meter)).min(axis=1)
    is_judged = ~known[quarters.meter, 0] | (np.arange(len(quarters.meter)) >= oldest[quarters.meter])
    year = Signs.of(group_sums(quarters.sums[:, :WIDTH], np.where(is_judged, quarters.meter, -1), len(rows)))
    cars, with_car = _cars(quarters, year, is_fine)
    solar, with_solar = _solar(quarters, year, is_fine)
    columns = {
        "car": cars.verdict,
        "car_score": cars.score,
        "charger_kw": cars.kw,
        "solar": solar.verdict,
        "solar_score": solar.score,
        "solar_kw": solar.kw,
        "car_evidence": cars.evidence,
        "solar_evidence": solar.evidence,
        "days": year.days.astype(np.int32),
    }
    counts = pd.DataFrame({"meters": 1, "car": with_car, "solar": with_solar}, quarters.quarter)
    return pd.DataFrame(columns), counts[Signs.of(quarters.sums).days >= MIN_DAYS].groupby(level=0).sum()
