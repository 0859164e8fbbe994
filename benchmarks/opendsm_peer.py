"""OpenDSM's daily model on a table of days. It needs an older pandas, and so runs in an environment of its
own."""

import sys
import time

import pandas as pd
from opendsm import eemeter

days = pd.read_parquet(sys.argv[1])
found = []
for _, meter_days in days.groupby("meter_id"):
    frame = meter_days.set_index("date").tz_localize("UTC").asfreq("D")
    seen = pd.DataFrame(
        {"observed": frame.kwh.mask(frame.hidden.ne(False)), "temperature": frame.celsius.interpolate()}
    )
    start = time.perf_counter()
    model = eemeter.DailyModel().fit(
        eemeter.DailyBaselineData(seen, is_electricity_data=True), ignore_disqualification=True
    )
    seconds = time.perf_counter() - start
    wanted = eemeter.DailyReportingData(seen[["temperature"]], is_electricity_data=True)
    guess = model.predict(wanted, ignore_disqualification=True).predicted.tz_localize(None)
    found.append(meter_days.assign(guess=guess.reindex(meter_days.date).to_numpy(), seconds=seconds))
pd.concat(found).to_parquet(sys.argv[2])
