import gc
import inspect
import logging
import os
import signal
import tempfile
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import ROOT, in_order, labels, profile_frame, read_json, run, tagged
from threadpoolctl import threadpool_info

import gpujobs
from gpujobs import InputError
from gpujobs.api.calls import stub
from gpujobs.api.tables import write_table


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    for name in ("here", "temporary"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "here")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))


def long():
    rows = profile_frame().melt(["meter_id", "date"], var_name="time", value_name="kwh")
    return rows.assign(time=rows.date + pd.to_timedelta(rows.time + ":00")).drop(columns="date")


FORMS = {
    "profiles": profile_frame,
    "indexed profiles": lambda: profile_frame().set_index(["meter_id", "date"]).rename_axis([None, None]),
    "long": long,
    "stamps in the index": lambda: long().set_index("time").rename_axis(None),
    "a series": lambda: long().set_index(["meter_id", "time"]).kwh,
    "a column a meter": lambda: long().pivot(index="time", columns="meter_id").rename_axis(None),
    "zoned": lambda: long().assign(time=lambda rows: rows.time.dt.tz_localize("Europe/Zurich")),
    "categories": lambda: pl.from_pandas(long()).with_columns(pl.col("meter_id").cast(pl.Categorical)),
    "lazy polars": lambda: pl.from_pandas(profile_frame()).lazy(),
    "arrow": lambda: pa.table(long()),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_table_gives_the_commands_patterns(form, table, out):
    expected = pd.read_csv(run("cluster", input=table, k=3, output=out) / "patterns.csv")
    found = gpujobs.cluster(FORMS[form](), k=3)
    pd.testing.assert_frame_equal(found.patterns, expected, rtol=1e-5)
    assert in_order(found.labels.drop(columns="name")).equals(labels(out)) and not os.listdir()


def test_keywords_give_the_commands_config(table, tmp_path):
    words = {
        "study": "mv_characterisation",
        "k": "[2,3]",
        "methods": "kmeans",
        "seasons": "elexon",
        "end": "2024-02-01",
        "accuracy": "null",
    }
    by_command = run(
        "compare",
        input=table,
        output=tmp_path / "a",
        compute="numpy",
        kmeans__n_init=2,
        weights__peak_error=1,
        **words,
    )
    words |= {
        "k": range(2, 4),
        "end": pd.Timestamp("2024-02-01"),
        "accuracy": None,
        "weights.peak_error": np.int64(1),
    }
    found = gpujobs.compare(table, compute="numpy", kmeans={"n_init": 2}, **words)
    assert found.config | {"output": 0} == read_json(by_command, "run.json")["config"] | {"output": 0}
    assert (
        in_order(found.labels.drop(columns="name")).equals(labels(by_command / "best"))
        and len(found.scores) == 2
    )


def test_results_chain_plot_and_can_be_saved(tmp_path):
    frame = profile_frame(meters=30, days=60).assign(meter_id=lambda rows: "<b>" + rows.meter_id)
    store = gpujobs.ingest(frame)
    model = gpujobs.segment(frame, k=3)
    homes = pd.DataFrame({"feeder": "=007", "kind": list("abc") * 10}, frame.meter_id.unique())
    celsius = pd.Series(np.arange(60) / 3, pd.date_range("2024-01-01", periods=60))
    runs = [
        store,
        model,
        gpujobs.assign(store, model=model),
        gpujobs.classify(model),
        gpujobs.archetypes(model, customers=homes),
        gpujobs.feeder(model, customers=homes),
        gpujobs.weather(store, temperature=celsius),
        gpujobs.price(store, prices=pd.DataFrame({"price": range(24)}), audit=False),
        gpujobs.bills(store, tariff=0.2, against=0.3),
    ]
    for found in runs:
        assert len(found.plot().data[0].y) and "<b>0" not in found._repr_html_() and found.report.exists()
        assert all(isinstance(getattr(found, name), pd.DataFrame) for name in found.tables)
    assert runs[5].peaks.feeder.tolist() == ["=007"]
    assert model.save("kept").path == Path("kept").resolve() and gpujobs.open_run("kept").labels.equals(
        model.labels
    )
    with pytest.raises(InputError, match="finished run"):
        store.save("kept")


def test_a_call_leaves_nothing_behind(tmp_path):
    def state():
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
        return (
            handlers,
            list(logging.root.handlers),
            logging.root.level,
            threadpool_info(),
            pa.cpu_count(),
            dict(os.environ),
        )

    gpujobs.cluster(profile_frame(), k=2)  # which loads the libraries that have thread pools
    before = state()
    gpujobs.cluster(profile_frame(), k=2, compute={"kind": "cpu", "threads": 1})
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("gpujobs.workflow.clustering.run.label_and_score", Mock(side_effect=KeyboardInterrupt))
        gpujobs.cluster(profile_frame(), k=2)
    gc.collect()
    assert state() == before and not os.listdir(tmp_path / "temporary")


def test_a_users_client_is_used_and_left_running():
    with tagged(None, None) as client:
        found = gpujobs.cluster(profile_frame(), k=3, compute=client)
        assert (
            read_json(found.path, "run.json")["device"] == "Dask, 2 CPU workers"
            and client.submit(abs, -1).result() == 1
        )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"normalize": "unit"}, "Did you mean normalise"),
        ({"seed": "one"}, "must be a whole number"),
        ({"kmeans": {"ninit": 2}}, "kmeans.ninit"),
        ({"clean": "wh"}, "must be a dict"),
        ({"compute": "gpu"}, "Did you mean cuda"),
        ({"input": pd.DataFrame({"a": ["x", "y"]})}, "input"),
        ({"input": pd.DataFrame()}, "no rows"),
        ({"input": np.ones((5, 24))}, "must be"),
    ],
)
def test_bad_input_is_an_input_error(keys, words):
    with pytest.raises(InputError, match=words):
        gpujobs.cluster(**{"input": profile_frame()} | keys)


def test_every_folder_of_the_first_release_opens():
    for folder in ("cluster-kmeans", "store"):
        found = gpujobs.open_run(ROOT / "tests/format_1" / folder)
        assert found.metrics and found.plot().data and found.job in found._repr_html_()


def test_editors_see_the_signatures():
    assert (
        inspect.signature(gpujobs.segment).parameters["normalise"].default == "sqrt"
        and "rho" in gpujobs.price.__doc__
    )
    assert (ROOT / "gpujobs/api/functions.pyi").read_text("utf-8") == stub(), "run make docs"


@pytest.mark.slow
def test_the_example_notebook():
    import nbclient
    import nbformat

    notebook = nbclient.execute(nbformat.read(ROOT / "examples/from_a_frame.ipynb", 4), timeout=600)
    shown = str([cell.get("outputs") for cell in notebook.cells])
    assert (
        "keep their segment" in shown
        and "expected_peak_kw" in shown
        and "revenue gap is 0" in shown
        and not os.listdir()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("typed", "completion"),
    [
        ("gpujobs.KMeans(n_i", "n_init="),
        ("gpujobs.CVMM(random_s", "random_state="),
        ("gpujobs.CVMM().fit([]).sam", "sample"),
        ("gpujobs.segment('a').lab", "labels"),
        ("gpujobs.typical('a').year.group", "groupby"),
    ],
)
def test_an_editor_completes_parameters_and_tables(typed, completion):
    import jedi

    script = jedi.Script(f"import gpujobs\n{typed}", project=jedi.Project(ROOT))
    assert completion in [each.name for each in script.complete()]


@pytest.mark.parametrize("cells", [pd.Series(["a", None, 1.5]), pd.period_range("2024", periods=3, freq="D")])
def test_a_blank_among_converted_cells_stays_blank(cells, tmp_path):
    frame = pd.DataFrame({"cell": cells}).mask(np.array([[False], [True], [False]]))
    write_table(frame, tmp_path / "table.parquet")
    assert pd.read_parquet(tmp_path / "table.parquet")["cell"].isna().tolist() == [False, True, False]
