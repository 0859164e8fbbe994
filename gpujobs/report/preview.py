"""What `ingest dry_run=true` prints: how the input would be read."""

import numpy as np
import pyarrow.parquet as pq

from gpujobs import system
from gpujobs.ingestion.daily.quality import REASONS
from gpujobs.ingestion.pipeline import Ingested
from gpujobs.report.page import counted
from gpujobs.storage.store.parts import kwh_of
from gpujobs.storage.store.table import slot_names


def _first_day(ingested: Ingested) -> list[str]:
    manifest = ingested.manifest
    interval = ingested.quality["interval"]
    table = next((name for name in ("profiles", "marks") if manifest.tables[name]), None)
    if table is None:
        return []
    rows = pq.read_table(manifest.folder / table / manifest.tables[table][0].name).sort_by(
        [("date", "ascending"), ("meter_id", "ascending")]
    )
    day = rows.slice(0, 1).to_pylist()[0]
    kwh = kwh_of(rows.slice(0, 1), interval)[0]
    cells = [
        f"{slot} {'gap' if np.isnan(value) else f'{value:.4g}':<8}"
        for slot, value in zip(slot_names(interval), kwh, strict=True)
    ]
    state = "is too empty to store so far"
    if table == "profiles":
        state = "would be stored as"
    title = (
        f"The first day, {day['date']:%Y-%m-%d} of meter {day['meter_id']}, {state} ({np.nansum(kwh):.4g} "
        f"kWh):"
    )
    return [
        "",
        title,
        *("  " + " ".join(cells[start : start + 6]).rstrip() for start in range(0, min(len(cells), 96), 6)),
    ]


def preview(ingested: Ingested) -> list[str]:
    """Return the lines that show each column's role, every guess with its key, and the first day."""
    quality = ingested.quality
    lines = []
    for kind in quality["inputs"][:10]:
        lines.append(
            kind["files"][0]["file"]
            + (f" and {kind['file_count'] - 1:,} more" if kind["file_count"] > 1 else "")
        )
        rows = []
        if kind["columns"]:
            rows = [("column", "role", "why", "key to change it"), *kind["columns"]]
        widths = []
        if rows:
            widths = [max(len(row[i]) for row in rows) for i in range(4)]
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        lines += [f"  {note}" for note in kind["inferred"][bool(rows) :]]
        if kind["keys"]:
            pasted = " ".join(f"read.{key}={system.quoted(value)}" for key, value in kind["keys"].items())
            lines += ["  These keys pin this reading:", f"    {pasted}"]
    lines += quality["notes"]
    lines += [f"Left out: {count:,} × {REASONS[reason]}." for reason, count in quality["dropped"].items()]
    lines += [*_first_day(ingested), "", *map(str, quality["notices"])]
    seen = "Only the ends of the input were read"
    if ingested.whole:
        seen = "All of the input was read"
    typical = ""
    if quality["days"]:
        typical = f" A typical day is {quality['typical_kwh_a_day']:,g} kWh."
    return [
        *lines,
        f"{seen}: {quality['readings']:,} readings of {counted(quality['meter_count'], 'meters')}.{typical} "
        f"Nothing was written.",
    ]
