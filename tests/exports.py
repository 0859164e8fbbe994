"""Exports that the tests of ingestion write."""

import pandas as pd
from helpers import read_json, run, store

HEADER = "meter,time,kwh\n"


def hours(date, count=24, value="1", meter="m", form="{date} {hour:02}:00"):
    return "".join(f"{meter},{form.format(date=date, hour=hour)},{value}\n" for hour in range(count))


def long_form(frame):
    long = frame.melt(["meter_id", "date"], var_name="slot", value_name="kwh")
    long["start"] = long.date + pd.to_timedelta(long.slot + ":00")
    long["end"] = long.start + pd.Timedelta(days=1) / (frame.shape[1] - 2)
    long["kwh"] = long.kwh.astype(float).round(3)
    return long.sort_values(["meter_id", "start"], ignore_index=True)


def written(folder, text, name="a.csv"):
    (folder / name).write_text(text, "utf-8", newline="")
    return folder / name


def ingested(source, output, *extra, **keys):
    """The store that a file, or a frame saved as CSV, is ingested into."""
    if isinstance(source, pd.DataFrame):
        source.to_csv(path := output.with_suffix(".csv"), index=False)
        source = path
    return store(run("ingest", *extra, input=source, output=output, compute="cpu", **keys))


def plain_rows(frame):
    return long_form(frame)[["meter_id", "start", "kwh"]].rename(columns={"start": "time"})


def warnings_of(output):
    return " ".join(read_json(output, "quality.json")["warnings"])


def notes_of(output):
    notices = read_json(output, "quality.json")["notices"]
    return " ".join(each["text"] for each in notices if each["level"] == "note")
