"""Which column holds what. Every column gets a role, or a reason why it has none."""

from dataclasses import dataclass, field

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.files.table import Table
from gpujobs.ingestion.inference import label_columns
from gpujobs.ingestion.inference.choice import Choice
from gpujobs.ingestion.inference.columns import Columns
from gpujobs.ingestion.inference.meter_columns import as_meters
from gpujobs.ingestion.inference.preamble import Preamble
from gpujobs.ingestion.inference.slots import PERIOD_COUNTS, Slots, numbered, slot_series
from gpujobs.ingestion.inference.time_columns import When, find_when, sample_times
from gpujobs.ingestion.inference.value_columns import as_one_meter
from gpujobs.ingestion.parsing.declared import named_flow
from gpujobs.ingestion.parsing.encoding import NoReadings, NoRows
from gpujobs.ingestion.parsing.names import is_reactive, is_tariff, names_a_quantity, pattern_of
from gpujobs.ingestion.parsing.quantities import is_foreign, quantity_in
from gpujobs.ingestion.parsing.vocabulary import flow_in, is_invalid, means, plain_words
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.notices import Notice, notice
from gpujobs.units import MINUTES_PER_DAY

MAX_NAMED = 8  # columns in one notice
FEW_COUNTS = 62  # different whole numbers, such as weeks or minutes, that do not make a measure


@dataclass
class Layout:
    when: When
    labels: dict[str, int]  # "meter", "serial", "flow", "register"
    values: list[int] = field(default_factory=list)
    names: dict[int, str] = field(default_factory=dict)  # of the series of one meter, by their first columns
    slots: list[Slots] = field(default_factory=list)  # the series of a table with a row a day
    column_a_meter: bool = False
    units: list[int] = field(default_factory=list)
    statuses: list[int] = field(default_factory=list)
    multiplier: int | None = None
    tags: list[int] = field(default_factory=list)  # of unknown meaning: they may tell rows apart
    flows: dict[int, str] = field(default_factory=dict)  # of series whose own names do not show them
    rises_end: bool = False  # the readings are a counter's rises up to each stamp
    has_parts: bool = False  # the readings are the total of other columns
    cell_units: dict[int, str] = field(default_factory=dict)  # that follow the numbers in a column
    no_ids: bool = False  # the column of ids is blank
    more_ids: list[int] = field(default_factory=list)  # that follow the first part of a meter's id
    passed_over: dict[int, str] = field(default_factory=dict)  # every other column, and why
    notices: list[Notice] = field(default_factory=list)


def _find_slots(columns: Columns) -> list[Slots]:
    """Take the series of a day's slots, if a row is a day."""
    header = columns.table.header
    shape = columns.settings.shape
    given = columns.given["value"]
    timed = [c for c, look in columns.looks.items() if look in ("stamp", "time")]
    timed = [c for c in timed if not means(header[c], "clerical")] or columns.given["period"]
    if shape != "days" and (shape or timed or columns.middle or 0 < len(given) < 12):
        return []
    numbers = given or columns.looking("number")
    found = slot_series({c: header[c] for c in given or columns.looking("number", "text")})
    found = [slots for slots in found if 2 * len(set(slots.columns) & set(numbers)) > len(slots.columns)]
    count = len(given) or next((n for n in PERIOD_COUNTS if len(numbers) in (n, n + 1)), 0)
    if shape == "days" and sum(len(slots.columns) for slots in found) < max(len(given), 1):
        if not count or MINUTES_PER_DAY % count:
            raise InputError(
                f"{columns.table.source.name}: {len(numbers)} columns are not the slots of a day. Name those "
                "with read.value=FIRST..LAST."
            )
        found = [numbered(numbers[-count:])]
    elif not any(header) and count in PERIOD_COUNTS:
        found = [numbered(numbers[-count:])]
        run = f"{numbers[-count] + 1}..{numbers[-1] + 1}"
        if not given:
            columns.assumed.append(
                notice(
                    "slots_assumed",
                    f"The last {count} numbers of a row are taken as a day. Confirm it with "
                    f"read.value={run}.",
                )
            )
    columns.drop([c for slots in found for c in slots.columns])
    if len(found) < 2:
        return found
    titles = [Preamble.of(columns.table).above(slots.columns[0])[-1:] for slots in found]
    return [
        slots._replace(name=" ".join([*title, slots.name]).strip())
        for slots, title in zip(found, titles, strict=True)
    ]


def _is_measure(columns: Columns, column: int) -> bool:
    """Say whether a column of numbers measures anything, and is no id, row number or part of a date."""
    name = columns.free[column]
    if columns.has_fractions(column) or quantity_in(name):
        return True
    is_index = name.startswith("__") or label_columns.counts_rows(columns, column)
    if is_index or label_columns.is_long_id(columns, column):
        return False
    if not name and any(columns.table.header):
        return bool(columns.values(column))
    if means(name, "other") or plain_words(name) == "id":  # unless it is such as "Flat No 2", in Wh
        return len(columns.values(column)) > FEW_COUNTS
    return means(name, "tariff") or not means(name, "when", "period")


def _series(columns: Columns, layout: Layout, measures: list[int]) -> Choice:
    """Return the series that may be readings, with each meter's numbers in order of time."""
    names = {slots.columns[0]: slots.name for slots in layout.slots}
    names = names or {c: columns.title(c) for c in measures}
    if len(names) < 2:  # there is nothing to compare
        return Choice(columns, names, {c: np.empty(0) for c in names}, np.empty(0))
    if layout.slots:
        days = [np.column_stack([columns.numbers(c) for c in slots.columns]) for slots in layout.slots]
        hours = np.resize(np.linspace(0, 24, days[0].shape[1], endpoint=False), days[0].size)
        return Choice(columns, names, dict(zip(names, map(np.ravel, days), strict=True)), hours)
    times, hours = sample_times(columns, layout.when)
    owners = ["\t".join(cells) for cells in zip(*map(columns.cells, layout.labels.values()), strict=True)]
    owner = np.unique(owners or np.zeros(len(times)), return_inverse=True)[1]
    order = np.lexsort((times, owner))
    order = order[times[order] >= 1] if times.max() >= 1 else order  # a row of totals has no date
    breaks = np.flatnonzero(np.diff(owner[order])) + 1
    numbers = {c: np.insert(columns.numbers(c)[order], breaks, np.nan) for c in names}
    return Choice(columns, names, numbers, np.insert(hours[order], breaks, np.nan))


def _take_empty(choice: Choice) -> dict[int, str]:
    """Set aside the empty series, so that they influence no choice, unless they are numbered like others."""
    empty = [c for c in choice.names if np.isnan(choice.numbers[c]).all()]
    filled = {pattern_of(name) for c, name in choice.names.items() if c not in empty}
    if not filled:
        return {}
    alike = filled - {""}
    return {c: choice.names.pop(c) for c in empty if pattern_of(choice.names[c]) not in alike}


def _restore_empty(choice: Choice, empty: dict[int, str]) -> None:
    """Keep the empty series that may start later: a meter, another flow, or a tariff among tariffs."""
    filled = {c: choice.flow(c) for c in choice.names}
    for c, name in empty.items():
        choice.names[c] = name
        rivals = [choice.names[other] for other, flow in filled.items() if flow == choice.flow(c)]
        is_register = flow_in(name) != "other" and (not rivals or all(map(is_tariff, [name, *rivals])))
        if is_reactive(name) or names_a_quantity(name) or not (choice.column_a_meter or is_register):
            del choice.names[c]
    choice.names = dict(sorted(choice.names.items()))


def _choose(columns: Columns, layout: Layout, measures: list[int]) -> Choice:
    """Decide which series are readings, and whether each is a meter."""
    settings = columns.settings
    choice = _series(columns, layout, measures)
    preamble = Preamble.of(columns.table)
    patterns = {pattern_of(name) for name in choice.names.values() if not is_foreign(name)}  # m3 follows m2
    for column, name in list(choice.names.items()):
        foreign = pattern_of(name) not in patterns or is_foreign(preamble.unit_above(column))
        if (foreign and not named_flow(name, settings)) or (settings.shape == "wide" and is_reactive(name)):
            choice.leave_out(column, "its unit is not one of electric energy", True)
    choice.column_a_meter = settings.shape == "wide"
    if any("return" in plain_words(name) for name in choice.names.values()):
        # Alone, "received" is what the utility receives.
        choice.flows = {c: "import" for c, name in choice.names.items() if "received" in plain_words(name)}
    empty = {} if choice.column_a_meter else _take_empty(choice)
    if "meter" not in layout.labels and not (
        layout.slots or settings.shape or settings.exports or settings.meter
    ):
        choice = as_meters(choice) or choice
        choice.column_a_meter |= [name.isdigit() for name in choice.names.values()] == [True]
    if not choice.column_a_meter:
        as_one_meter(choice)
    _restore_empty(choice, empty)
    if not choice.names:
        raise NoReadings(
            f"{columns.table.source.name} has no column of electric energy among {columns.listed()}. If it "
            "has one, name it with read.value, and give its unit with read.unit. If each is a meter, set "
            "read.shape=wide."
        )
    return choice


def _report_left_out(columns: Columns, layout: Layout, left_out: dict[int, tuple[str, bool]]) -> None:
    """Give one note for the columns that are proven to be no readings, and one warning for the others."""
    left_out = {c: why for c, why in sorted(left_out.items()) if columns.values(c)}
    layout.passed_over |= {c: reason for c, (reason, _) in left_out.items()}
    keys = "To choose the columns, set read.value."
    if not (layout.slots or "meter" in layout.labels):
        keys = "To choose the columns, set read.value, with read.shape=wide if each is a meter."
    for proven in (True, False):
        reasons = {columns.name(c): why for c, (why, sure) in left_out.items() if sure == proven}
        said = [f"“{name}” is left out: {why}." for name, why in reasons.items()]
        if len(said) > MAX_NAMED:
            said[MAX_NAMED:] = [f"In all, {len(said)} columns are."]
        if said:
            text = " ".join([*said, keys])
            layout.notices.append(notice("column_left_out" if proven else "column_in_doubt", text))


def _find_values(columns: Columns, layout: Layout) -> None:
    """Fill in the readings: by the keys, or else by evidence."""
    measures = [c for c in columns.looking("number") if c not in columns.where and _is_measure(columns, c)]
    if given := columns.given["value"]:
        flows = [c for c in measures if named_flow(columns.name(c), columns.settings)]
        layout.column_a_meter = columns.settings.shape == "wide"
        layout.names = {slots.columns[0]: slots.name for slots in layout.slots}
        layout.names = layout.names or {
            c: columns.title(c) for c in given + flows * (not layout.column_a_meter)
        }
    else:
        choice = _choose(columns, layout, measures)
        columns.assumed += choice.assumed
        layout.column_a_meter = choice.column_a_meter
        layout.names = choice.names
        layout.flows = choice.flows
        layout.rises_end = choice.rises_end
        layout.has_parts = choice.has_parts
        for c in measures if layout.slots else ():
            proven = means(columns.free[c], "total", "quantity") or not np.nansum(columns.numbers(c))
            choice.left_out[c] = "it is not one of the day's slots", proven
        _report_left_out(columns, layout, choice.left_out)
    layout.slots = [slots for slots in layout.slots if slots.columns[0] in layout.names]
    middle = columns.middle if layout.column_a_meter and not given else ()
    layout.values = [c for slots in layout.slots for c in slots.columns] or sorted([*layout.names, *middle])
    columns.drop(list(layout.names))


def find_layout(table: Table, settings: ReadSettings) -> Layout:
    """Give each column its role, or raise InputError with the key that would settle it."""
    if not table.head:
        raise (NoRows if len(table.preamble) < 2 else NoReadings)(
            f"{table.source.name} holds no readings: no row under its header has a number. Export it again, "
            "or check any preset, read.separator and read.skip_rows."
        )
    columns = Columns(table, settings)
    columns.drop([0] if table.record else [])
    slots = _find_slots(columns)
    when = find_when(columns, bool(slots))
    units = label_columns.find_units(columns)
    layout = Layout(when, label_columns.find_labels(columns, when), slots=slots, units=units)
    layout.cell_units = columns.cell_units
    layout.more_ids = columns.given["meter"][1:] if "meter" in layout.labels else []
    layout.no_ids = "meter" in layout.labels and not columns.values(layout.labels["meter"])
    layout.multiplier = label_columns.find_multiplier(columns)
    layout.statuses = label_columns.find_statuses(columns)
    if slots and len(layout.statuses) > 2:  # a flag for each slot
        if any(is_invalid(cell) for c in layout.statuses for cell in columns.values(c)):
            columns.assumed.append(
                notice(
                    "flags_not_read",
                    "The flags beside the slots are not read, and some say invalid. Blank those readings.",
                )
            )
        layout.statuses = []
    _find_values(columns, layout)
    if not layout.column_a_meter:
        layout.tags = label_columns.find_tags(columns)
    label_columns.doubt_the_file_name(columns, layout.labels, layout.column_a_meter)
    for column in columns.free:
        layout.passed_over.setdefault(
            column, "it holds no readings" if columns.values(column) else "it is empty"
        )
    layout.notices += columns.assumed
    return layout
