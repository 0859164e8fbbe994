"""A delivery in the wrong unit is refused, and an unusual night is not."""

import pytest
from helpers import profile_frame, refused, run, saved, slots, store


@pytest.mark.parametrize(
    ("meters", "factor", "is_refused"),
    [
        (120, 1000, True),
        (120, 4, True),
        (120, 0.25, True),
        (120, 0, True),
        (120, 3, False),
        (99, 4, False),
        (3, 1000, True),
        (3, 0, False),
    ],
)
def test_the_level_of_a_night(meters, factor, is_refused, tmp_path, out, capsys):
    frame = profile_frame(meters=meters, days=8)
    night = frame[frame.date == frame.date.max()].copy()
    night[slots(60)] *= factor
    run("ingest", input=saved(frame.drop(night.index), tmp_path / "history.parquet"), output=out)
    keys = {"input": saved(night, tmp_path / "night.parquet"), "output": out, "append": True}
    if is_refused:
        assert "unlike the store" in refused(capsys, "ingest", **keys)
        assert len(store(out)) == 7 * meters
    assert len(store(run("ingest", **keys, accept_level=is_refused))) == 8 * meters
