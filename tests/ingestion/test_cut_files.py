"""A delivery that was cut short says so, and a whole one with an odd last line does not."""

import pytest
from exports import ingested, plain_rows, warnings_of
from helpers import profile_frame
from pandas.testing import assert_frame_equal

from gpujobs.ingestion.formats import blocks

FRAME = profile_frame(meters=3, days=4)
LONG = plain_rows(FRAME).to_csv(index=False, lineterminator="\n")
WIDE = FRAME.to_csv(index=False, lineterminator="\n")
LAST_ROW = LONG.rstrip().rindex("\n") + 1


@pytest.mark.parametrize("text", [LONG[: LAST_ROW + 2], LONG[: LONG.rindex(",")], WIDE[:-30]], ids=range(3))
def test_a_file_that_ends_inside_a_row_is_warned_of(text, tmp_path, out):
    (tmp_path / "night.csv").write_text(text, "utf-8")
    ingested(tmp_path / "night.csv", out)
    assert "night.csv ends in the middle of a row" in str(warnings_of(out))


@pytest.mark.parametrize("text", [LONG.rstrip(), WIDE.rstrip(), LONG + "End of report"], ids=range(3))
def test_a_whole_file_needs_no_last_line_end(text, tmp_path, out):
    (tmp_path / "night.csv").write_text(text, "utf-8")
    assert_frame_equal(ingested(tmp_path / "night.csv", out), FRAME, atol=1e-6)
    assert "middle of a row" not in str(warnings_of(out))


def test_a_footer_does_not_cause_every_line_to_be_judged(tmp_path, out, monkeypatch):
    judged = []
    monkeypatch.setattr(
        blocks, "is_reading", lambda row, judge=blocks.is_reading: judged.append(row) or judge(row)
    )
    (tmp_path / "night.csv").write_text(LONG + "End of report\n", "utf-8")
    ingested(tmp_path / "night.csv", out)
    assert 0 < len(judged) < LONG.count("\n") / 10
