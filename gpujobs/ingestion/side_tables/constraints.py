"""Must-link and cannot-link constraints, from a table of pairs or a partly filled column of labels."""

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.ingestion.side_tables.table import SideTable
from gpujobs.storage.identity import row_keys

DRAWN_LINKS = 2000
LINK_WORDS = {
    "must": True,
    "must_link": True,
    "same": True,
    "cannot": False,
    "cannot_link": False,
    "different": False,
}


def _keys(table: SideTable, meter: str, date: str, dated: bool) -> np.ndarray:
    if dated and not table.has(date):
        raise InputError(
            f"{table.source} has no column {date}, and the rows clustered have dates. Add it, or use "
            "level=customer."
        )
    ids = table.ids(meter)
    return row_keys(ids, table.days(date) if dated else np.zeros(len(ids), np.int32))


def _drawn(keys: np.ndarray, labels: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of labelled rows, or a seeded draw of them."""
    n = len(keys)
    if n * (n - 1) <= 2 * DRAWN_LINKS:
        pairs = np.column_stack(np.triu_indices(n, 1))
    else:
        pairs = np.random.default_rng(seed).integers(n, size=(DRAWN_LINKS, 2))
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0)
    return keys[pairs], labels[pairs[:, 0]] == labels[pairs[:, 1]]


def read_constraints(
    name: str, label: str | None, dated: bool, seed: int, settings: ReadSettings
) -> dict[str, np.ndarray]:
    """Read pairs of row keys, as "must_link" and "cannot_link"."""
    table = read_side_table(name, "constraints", settings)
    if label is not None:
        labels = table.categories(label)
        pairs, must = _drawn(
            _keys(table, "meter_id", "date", dated)[labels != ""], labels[labels != ""], seed
        )
    elif table.has("meter_a"):
        pairs = np.column_stack([_keys(table, f"meter_{end}", f"date_{end}", dated) for end in "ab"])
        words = [word.lower().replace("-", "_").replace(" ", "_") for word in table.text("link")]
        for row, word in enumerate(words):
            if word not in LINK_WORDS:
                raise table.error(row, "link", "must or cannot")
        must = np.array([LINK_WORDS[word] for word in words], bool)
    else:
        raise InputError(
            f"{table.source} has no column meter_a. Give pairs, or name a column with constraint_label=."
        )
    return {"must_link": pairs[must], "cannot_link": pairs[~must]}
