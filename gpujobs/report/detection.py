"""The pages on cars, solar panels and suspect meters."""

from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd

from gpujobs.detection.equipment import CANNOT_TELL, KINDS, VERDICTS, YES
from gpujobs.detection.faults import MIN_PEERS, REASONS
from gpujobs.detection.scan import Found, Judging, SampleDays
from gpujobs.detection.signs import MIDDAY, sessions_in
from gpujobs.notices import Notice, notice
from gpujobs.profiles.calendar import WEEKDAYS, iso_date, weekday
from gpujobs.report.charts import Chart, Line
from gpujobs.report.findings import Coverage, Findings
from gpujobs.report.page import METHOD, Facts, Figure, Figures, Section, Table, Title, counted, percent
from gpujobs.report.patterns import left_out

WORDS = {"car": "a car", "solar": "solar panels"}
EXAMPLES = 2  # of each kind
MOST_OF_A_YEAR = 270
NOT_PROOF = "These are inferences from readings, and not proof. Check before you act on any one home."
BLIND_SPOTS = [
    "A car is missed if it charges from a household socket at under 3.3 kW, seldom, or mostly away from "
    "home.",
    "A car that charges every night looks like a storage heater, so the verdict is often “cannot tell”.",
    "A heat pump, a boiler, an oven or a sauna can look like a car, above all in the readings of one season.",
    "Small panels behind a meter of import alone are missed, and so are panels in a dark winter or with a "
    "battery.",
    "The size of panels is their output on the best days. It is too low without readings from the summer.",
    "A dead meter may be an empty home, export in the dark a battery, and a shifted clock a night worker.",
]


class Recall(TypedDict):
    registered: int
    with_readings: int
    found: int
    cannot_tell: int
    recall: float  # among all with readings
    unregistered: int


def recall(found: Found, kind: str, registered: int) -> Recall:
    """Compare the verdicts with the register."""
    counts = {verdict: found.counts.get((f"registered {kind}", verdict), 0) for verdict in VERDICTS}
    read = sum(counts.values())
    return Recall(
        registered=registered,
        with_readings=read,
        found=counts[YES],
        cannot_tell=counts[CANNOT_TELL],
        recall=counts[YES] / read if read else np.nan,
        unregistered=found.counts.get((kind, YES), 0) - counts[YES],
    )


def adoption(found: Found) -> pd.DataFrame:
    """Return for each quarter the meters with enough days, and those with each kind of equipment."""
    table = found.by_quarter.astype(int)
    names = [f"{1970 + quarter // 4}-Q{quarter % 4 + 1}" for quarter in table.index]
    return table.set_axis(pd.Index(names, name="quarter")).reset_index()


def meter_count(found: Found) -> int:
    """Count the meters that were judged."""
    return sum(found.counts.get(("car", verdict), 0) for verdict in VERDICTS)


def in_words(found: Found, known: dict[str, Recall]) -> list[str]:
    """Count the meters with each kind of equipment, the unregistered and the suspect."""
    said = []
    for kind, words in WORDS.items():
        yes, _, untold = (found.counts.get((kind, verdict), 0) for verdict in VERDICTS)
        said.append(f"Signs of {words} show on {yes:,} of {counted(meter_count(found), 'meters')}.")
        if untold:
            said[-1] += f" For {untold:,} more, the readings cannot tell."
        if kind in known and known[kind]["with_readings"]:
            said[-1] += (
                f" The register lacks {known[kind]['unregistered']:,} of those found. Of the "
                f"{known[kind]['with_readings']:,} that it has, the rules find "
                f"{percent(known[kind]['recall'])}."
            )
    reasons = [f"{n:,} {reason}" for reason in REASONS if (n := found.counts.get(("suspect", reason)))]
    if reasons:
        return [
            *said,
            f"Faults show on {counted(found.counts['suspect', 'any'], 'meters')}: {', '.join(reasons)}.",
        ]
    return [*said, "No meter shows a fault."]


def warnings(found: Found, judging: Judging, known: dict[str, Recall]) -> list[Notice]:
    """List what limits these findings."""
    said = []
    if not judging.is_fine:
        said.append(
            notice(
                "coarse_readings", "The readings are longer than an hour, so they cannot show cars or panels."
            )
        )
    elif (days := judging.span[1] - judging.span[0] + 1) < MOST_OF_A_YEAR:
        said.append(
            notice(
                "under_a_year",
                f"The readings span {counted(days, 'days')}. With less than a year, heating or cooling is "
                "more often taken for a car, and panels may be missed or sized too small.",
            )
        )
    for kind, counts in known.items():
        if counts["with_readings"] < counts["registered"] / 2:
            said.append(
                notice(
                    "known_ids_unmatched",
                    f"Only {counts['with_readings']:,} of the {counts['registered']:,} ids that are "
                    f"registered with {WORDS[kind]} have readings. Check their spelling and leading zeros.",
                )
            )
    return said


def _example(row: pd.Series, kind: str, sample: SampleDays) -> Figure:
    """Draw the week in which a meter shows this kind of equipment best."""
    own = sample.meter_key == np.uint64(row.name)
    dates = sample.date[own]
    kw = sample.kw[own]
    if kind == "car":
        strength = sessions_in(kw)[1].any(axis=1)
    else:
        strength = 1e6 - kw[:, MIDDAY].min(axis=1).astype(float)
    mondays = dates - weekday(dates)
    monday = int(pd.Series(strength).groupby(mondays).sum().idxmax())
    week = np.full((7, 24), np.nan)
    week[dates[mondays == monday] - monday] = kw[mondays == monday]
    days = [name[:3] for name in WEEKDAYS]
    chart = Chart(
        [Line((np.arange(168) + 0.5) / 24, week.ravel())], "", "kW", from_zero=True, categories=days
    )
    caption = f"The week of {iso_date(monday)}. Evidence: {row[f'{kind}_evidence']}."
    return Figure(f"Meter {row['meter_id']}: signs of {WORDS[kind]}", chart, caption, meters=1)


def _adoption_chart(table: pd.DataFrame) -> Figure:
    lines = [
        Line(np.arange(len(table)), 100 * table[kind] / table["meters"], WORDS[kind], style="joined")
        for kind in KINDS
    ]
    chart = Chart(lines, "quarter", "% of meters", from_zero=True, categories=table["quarter"].tolist())
    return Figure(
        "Adoption by quarter", chart, "The meters that have it now, from the quarter in which it shows."
    )


def _sections(found: Found, sample: SampleDays, known: dict[str, Recall]) -> list[Section]:
    """Return the counts, the lists, some example weeks and the blind spots."""
    facts = {
        f"meters with signs of {words}": found.counts.get((kind, YES), 0) for kind, words in WORDS.items()
    }
    facts["suspect meters"] = found.counts["suspect", "any"]
    main = Section("Summary", [Facts(facts), *in_words(found, known), NOT_PROOF])
    if len(table := adoption(found)) > 1 and table[list(KINDS)].any(axis=None):
        main.blocks.append(Figures([_adoption_chart(table)], wide=True))
    examples = [
        _example(row, kind, sample)
        for kind in KINDS
        for _, row in found.examples[found.examples[kind] == YES]
        .nlargest(EXAMPLES, f"{kind}_score")
        .iterrows()
    ]
    tables = {
        "Unregistered": ("unregistered", ["Meter", "Equipment", "Score", "kW", "Evidence"]),
        "Suspect meters": ("suspect_meters", ["Meter", "Reason", "From", "To", "Days"]),
    }
    lists = [
        Section(
            title,
            [
                Table(
                    header,
                    found.lists[name].to_numpy(object, na_value="").tolist(),
                    f"{name}.csv has them all.",
                    True,
                )
            ],
        )
        for title, (name, header) in tables.items()
    ]
    method = [
        "Each meter is judged on its latest four quarters. A size is given only for panels behind a net "
        "meter.",
        f"A shifted clock is looked for only if there are {MIN_PEERS} meters to compare.",
    ]
    return [
        main,
        *lists,
        Section("Example weeks", [Figures(examples, wide=True)] if examples else []),
        Section("What the readings cannot show", [*BLIND_SPOTS]),
        Section(METHOD, [*method]),
    ]


def findings(
    found: Found, sample: SampleDays, known: dict[str, Recall], coverage: Coverage, source: str
) -> Findings:
    """Return the metrics, the summary and the report."""
    metrics = {
        "meters": coverage.meters,
        "rows": coverage.days,
        "dropped": coverage.dropped,
        **{kind: {verdict: found.counts.get((kind, verdict), 0) for verdict in VERDICTS} for kind in KINDS},
        "suspect": {reason: found.counts.get(("suspect", reason), 0) for reason in (*REASONS, "any")},
        "known": known,
    }
    sections = [*_sections(found, sample, known), left_out(coverage.dropped)]
    title = Title("Cars, solar panels and faults", f"in {Path(source).name}")
    return Findings(title, metrics, sections, coverage, in_words(found, known))
