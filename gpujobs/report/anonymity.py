"""What an anonymous report leaves out. Blocks count their meters, and only this module decides."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from gpujobs.evaluation.patterns import Patterns
from gpujobs.evaluation.typical_days import RatioSums
from gpujobs.library.customer_table import FIGURES, SegmentSums
from gpujobs.report.page import Block, Explorer, Facts, Figures, Personal, Section, Table

MIN_METERS = 5  # a figure from fewer shows what one of them does
LEFT_OUT_OF_TOTALS = f"Groups of fewer than {MIN_METERS} meters are left out, also of the totals and shares."
TOO_FEW = f"An anonymous report of fewer than {MIN_METERS} meters shows no results."


def energy_without_few(patterns: Patterns, meters: np.ndarray, dates: np.ndarray) -> Patterns:
    """Hide the energy of small clusters, and that of any weekday or month which few members cover.

    `dates` counts the dates on each weekday and then in each month. No meter has more days than that.
    """
    energy = np.where(meters >= MIN_METERS, patterns.energy, np.nan)  # or the other shares give it away
    may_be_few = (patterns.days > 0) & (patterns.days <= (MIN_METERS - 1) * dates)
    return replace(patterns, shown_energy=energy, kwh=np.where(may_be_few, np.nan, patterns.kwh))


def sums_without_few(sums: SegmentSums) -> SegmentSums:
    """Empty each sum of too few meters, so that it is in no row, and no total or share gives it away."""
    is_shown = sums.counts >= MIN_METERS
    typical = RatioSums(*(part * (sums.typical.meters >= MIN_METERS) for part in sums.typical))
    totals = sums.totals * is_shown
    kept = [name for name in totals if name in FIGURES or totals[name].any()]  # not the values of only those
    return replace(sums, totals=totals[kept], counts=(sums.counts * is_shown)[kept], typical=typical)


def beside_a_total(meters: np.ndarray) -> np.ndarray:
    """Return the meters to state for groups whose total is shown too.

    The total less the shown groups gives the hidden ones. If those are too few together, the smallest
    shown group counts as few, so that it is hidden with them.
    """
    stated = np.array(meters)
    is_hidden = stated < MIN_METERS
    hidden = stated[is_hidden].sum()
    if 0 < hidden < MIN_METERS and not is_hidden.all():
        stated[np.where(is_hidden, np.inf, stated).argmin()] = hidden
    return stated


def _table(table: Table) -> Table | None:
    shown = np.broadcast_to(table.meters, len(table.rows)) >= MIN_METERS
    if table.personal or not shown.any():
        return None
    if shown.all():
        return table
    caption = f"{table.caption} (Rows that may reveal fewer than {MIN_METERS} meters are left out.)"
    return replace(table, rows=list(compress(table.rows, shown)), caption=caption.strip())


def _anonymised(block: Block) -> Block | None:
    if isinstance(block, Table):
        return _table(block)
    if isinstance(block, Figures):
        figures = [figure for figure in block.figures if figure.meters >= MIN_METERS]
        if not figures:
            return None
        return replace(block, figures=figures)
    if isinstance(block, Explorer):
        shown = np.broadcast_to(block.meters, len(block.names)) >= MIN_METERS
        if np.any(shown & (block.meters_in_a_kind < MIN_METERS)):
            caption = f"Seasons and day types are merged, since some may have under {MIN_METERS} meters."
            block = replace(block.over_all_days(), caption=caption)
        return block.only(np.flatnonzero(shown))
    if isinstance(block, Personal | Facts) and block.meters < MIN_METERS:
        return None
    return block


def anonymised(sections: Sequence[Section], meters: float) -> list[Section]:
    """Leave out names, and the charts and rows of too few meters. The whole report is of `meters`."""
    if meters < MIN_METERS:
        return [Section(sections[0].title, [TOO_FEW])]
    found = []
    for section in sections:
        blocks = [_anonymised(block) for block in section.blocks]
        found.append(Section(section.title, [block for block in blocks if block is not None]))
    return found
