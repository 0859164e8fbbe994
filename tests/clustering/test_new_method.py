import re

import pandas as pd
import pytest
from helpers import labels, profile_frame, refused, run

from gpujobs.cli.config import key_types
from gpujobs.cli.key_table import rows_of
from gpujobs.clustering.methods import METHODS, Method, method_class


@pytest.fixture
def by_peak(monkeypatch):
    """Add the one line, as if at the start of the process, before any job's keys are remembered."""
    monkeypatch.setitem(METHODS, "by_peak", Method("by_peak", "ByPeak", "the time of the peak"))
    key_types.cache_clear()
    yield
    key_types.cache_clear()


def test_one_module_and_one_line_give_a_method_to_every_job(by_peak, table, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("gpujobs.cli.help._rows", lambda job: list(rows_of(job)))  # as after `make docs`
    run("cluster", "--help")
    assert re.search(r"by_peak.shift: 0 +# slots by which", capsys.readouterr().out)
    assert "slots by which" in method_class("by_peak").__doc__
    assert "whole number" in refused(capsys, "cluster", input=table, by_peak__shift="x")

    keys = {"input": table, "k": 2, "by_peak.shift": 7}
    model = run("cluster", output=tmp_path / "model", method="by_peak", **keys)
    found = labels(model)
    peaks = profile_frame().iloc[:, 2:].to_numpy().argmax(axis=1)
    assert len(set(zip(found.cluster, (peaks >= 7) & (peaks < 19), strict=True))) == 2
    assert "the time of the peak" in (model / "report.html").read_text("utf-8")
    assert labels(run("assign", input=table, model=model, output=tmp_path / "assigned")).equals(found)

    study = run("compare", output=tmp_path / "study", methods="[by_peak,kmeans]", normalise="unit", **keys)
    assert pd.read_csv(study / "scores.csv").set_index("method").status.to_dict() == {
        "by_peak": "ok",
        "kmeans": "ok",
    }
