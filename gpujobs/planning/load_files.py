"""What is made from feeder_loads.parquet: its CSV, and a few feeders' days."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

MAX_CSV_VALUES = 100_000_000
NAMING = ["feeder", "date", "metered", "virtual", "missing"]


def load_parts(run: Path) -> list[Path]:
    """List the parts of a run's loads, in the order of the feeders. Each has whole feeders."""
    return sorted((run / "feeder_loads.parquet").glob("part-*"))


def write_loads_csv(run: Path) -> None:
    """Write feeder_loads.csv, a part at a time. A name that a spreadsheet would run gets an apostrophe."""
    with (run / "feeder_loads.csv").open("wb") as stream:
        for number, part in enumerate(load_parts(run)):
            table = pq.read_table(part)
            names = pc.replace_substring_regex(table["feeder"], r"^([=+\-@\t\r])", r"'\1")
            table = table.set_column(0, "feeder", names).set_column(
                1, "date", table["date"].cast(pa.date32())
            )
            if number == 0:
                stream.write((",".join(table.column_names) + "\n").encode())
            quoting = "none"
            if pc.any(pc.match_substring_regex(names, r'[",\r\n]')).as_py():
                quoting = "needed"
            pyarrow.csv.write_csv(
                table, stream, pyarrow.csv.WriteOptions(include_header=False, quoting_style=quoting)
            )


def loads_of(run: Path, feeders: Sequence[str]) -> pd.DataFrame:
    """Read the days of these feeders."""
    wanted = pa.array(feeders, pa.string())
    parts = [
        part
        for part in load_parts(run)
        if pc.any(pc.is_in(pq.read_table(part, columns=["feeder"])["feeder"], wanted)).as_py()
    ]
    return pa.concat_tables(
        pq.read_table(part).filter(pc.field("feeder").isin(wanted)) for part in parts
    ).to_pandas()
