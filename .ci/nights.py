"""Append two synthetic nights to a store with the command line, and check the store against them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

work = Path(sys.argv[1])
kwh = np.random.default_rng(0).gamma(2, 0.2, (2, 500, 48)).round(3)
for date, values in zip(("2024-03-01", "2024-03-02"), kwh, strict=True):
    index = pd.MultiIndex.from_product(
        [[f"Zähler {i:03}" for i in range(500)], pd.date_range(date, periods=48, freq="30min")],
        names=["meter_id", "timestamp"],
    )
    pd.Series(values.ravel(), index, name="kwh").to_csv(work / "night.csv")
    keys = [f"input={work / 'night.csv'}", f"output={work / 'store'}", "append=true", "read.strict=true"]
    subprocess.run([sys.executable, "-m", "gpujobs", "ingest", *keys], check=True)
stored = pd.read_parquet(work / "store/profiles").astype({"meter_id": str}).sort_values(["date", "meter_id"])
np.testing.assert_allclose(stored.iloc[:, 2:], kwh.reshape(-1, 48), rtol=1e-6)
assert not list(work.glob(".store*")), "a lock or a work folder was left"
assert str(work) not in (work / "store/report.html").read_text("utf-8"), "the report shows a whole path"
