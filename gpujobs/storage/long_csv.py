"""Plain long CSV: a meter, the start of an interval, and its kWh."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.errors import InputError
from gpujobs.storage.store import DAY_MINUTES, LARGEST_KWH, check_interval


def read_long_csv(files: list[Path]) -> tuple[pa.Array, np.ndarray, np.ndarray, Counter[str]]:
    """Each day's meter, date and readings, and counts of the rows left out."""
    tables = []
    for file in files:
        try:
            table = pd.read_csv(file, dtype=str, keep_default_na=False)
            meter, stamp, value = (table[name].str.strip() for name in table.columns)
            kwh = pd.to_numeric(value.mask(value == ""))
            tables.append(
                pd.DataFrame({"meter": meter, "stamp": pd.to_datetime(stamp, format="ISO8601"), "kwh": kwh})
            )
        except ValueError as error:
            raise InputError(f"{file} is not a CSV of meter, ISO timestamp and kWh: {error}") from error
        if not len(table) or (kwh.abs() > LARGEST_KWH).any():
            raise InputError(f"{file} holds no readings, or infinite ones.")
    every = pd.concat(tables)
    known = every.dropna()
    rows = known.drop_duplicates(["meter", "stamp"], keep="last")
    minutes = rows["stamp"].to_numpy("M8[m]").astype(np.int64)
    interval = int(np.gcd.reduce(minutes, initial=DAY_MINUTES))
    check_interval(interval)
    day, keys = pd.MultiIndex.from_arrays([rows["meter"], minutes // DAY_MINUTES]).factorize(sort=True)
    profiles = np.full((len(keys), DAY_MINUTES // interval), np.nan, np.float32)
    profiles[day, minutes % DAY_MINUTES // interval] = rows["kwh"]
    counts = Counter(blank=len(every) - len(known), duplicate=len(known) - len(rows))
    return pa.array(keys.get_level_values(0).tolist()), keys.get_level_values(1).to_numpy(), profiles, counts
