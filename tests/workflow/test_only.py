import numpy as np
import pandas as pd
import pytest
from helpers import in_order, labels, profile_frame, run, saved

import gpujobs

DAYS = profile_frame(meters=9, days=10)
SOME = ["0001", "0002", "0006"]


def meters_of(result):
    return sorted(set(result.labels.meter_id))


@pytest.mark.parametrize(
    "listed",
    [
        SOME,
        set(SOME),
        np.array(SOME),
        pd.Index(SOME),
        pd.Series(SOME),
        pd.Series([True, False, True, True], ["0001", "0000", "0002", "0006"]),
        pd.DataFrame({"meter_id": SOME}),
    ],
    ids=lambda listed: type(listed).__name__,
)
def test_only_and_exclude_share_out_the_meters(listed, model):
    assert meters_of(gpujobs.assign(DAYS, model=model, only=listed)) == SOME
    others = sorted(set(DAYS.meter_id) - set(SOME))
    assert meters_of(gpujobs.assign(DAYS, model=model, exclude=listed)) == others


def test_only_equals_a_file_of_those_meters_and_a_model_passes_it_on():
    chosen = gpujobs.cluster(DAYS, k=3, only=[*SOME, "0003", "absent"], exclude=["0003"])
    alone = gpujobs.cluster(DAYS[DAYS.meter_id.isin(SOME)], k=3)
    pd.testing.assert_frame_equal(chosen.patterns, alone.patterns)
    pd.testing.assert_frame_equal(in_order(chosen.labels), in_order(alone.labels))
    assert chosen.metrics["dropped"] == {"not_in_only": 50, "excluded": 10}
    assert any("1 of the 5 meters" in warning for warning in chosen.warnings)
    assert gpujobs.classify(chosen).metrics["rows"] == 40


@pytest.mark.parametrize(("listed", "words"), [([], "no rows"), ([1, 2], "leading zeros"), ([True], "True")])
def test_a_list_that_selects_nobody_is_refused(listed, words):
    with pytest.raises(gpujobs.InputError, match=words):
        gpujobs.cluster(DAYS, k=2, only=listed)


def test_a_nightly_run_labels_again_when_only_changes(model, tmp_path, out):
    store = run("ingest", input=saved(DAYS, tmp_path / "days.parquet"), output=tmp_path / "store")
    for listed in (SOME, ["0002", "0007"]):
        pd.DataFrame({"meter_id": listed}).to_csv(tmp_path / "only.csv", index=False)
        run("assign", input=store, model=model, output=out, append=True, only=tmp_path / "only.csv")
        assert labels(out).meter_id.value_counts().to_dict() == dict.fromkeys(listed, 10)
