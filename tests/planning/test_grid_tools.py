"""Real power flows on the exports, by the manual's own lines. Feeder names must stay text."""

import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, customers_csv, read_json, run, slots
from numpy.testing import assert_allclose

NAMES = ["North-1", '=cmd|"x"; a,b', "ä ) redirect evil.dss", "7"]


@pytest.fixture
def exported(model, tmp_path):
    bills = customers_csv(
        tmp_path, meter_id=list("abcd"), feeder=NAMES, month="2024-02", kwh=[3000, 5000, 800, 900]
    )
    out = run(
        "feeder",
        model=model,
        customers=bills,
        export="[pandapower,opendss]",
        power_factor=0.8,
        output=tmp_path / "runs/feeder",
    )
    loads = pd.read_parquet(out / "feeder_loads.parquet")
    return {name: own[slots(60)].to_numpy().ravel() for name, own in loads.groupby("feeder")}


def manual_lines(word):
    return next(
        block
        for block in re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/planning.md").read_text("utf-8"))
        if word in block
    )


def test_the_frames_hold_our_loads(exported, tmp_path):
    folder = tmp_path / "runs/feeder/pandapower"
    assert_allclose(
        pd.read_parquet(folder / "q_mvar.parquet")[NAMES].T,
        [exported[name] * 0.75e-3 for name in NAMES],
        rtol=1e-5,
    )
    assert not any(name.startswith("=") for name in pd.read_csv(folder / "p_mw.csv"))
    assert "evil" not in (folder / "../opendss/loadshapes.dss").read_text("utf-8")


@pytest.mark.slow
def test_opendss_draws_our_power(exported, tmp_path):
    script = f"""
from opendssdirect import dss
dss("New Circuit.test basekv=0.4 MVAsc3=1e5 MVAsc1=1e5")
dss("New Line.cable bus1=sourcebus bus2=street length=0.02 units=km")
{manual_lines("opendss")}
drawn = []
for _ in range(48):
    dss.Solution.Solve()
    drawn.append([dss.CktElement.TotalPowers()[:2] for _ in dss.Loads])
pd.to_pickle(drawn, "drawn")
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    expected = np.array([exported[name][:48] for name in sorted(NAMES)]).T[..., None] * [1, 0.75]
    assert_allclose(pd.read_pickle(tmp_path / "drawn"), expected, rtol=1e-3)


@pytest.mark.pandapower
def test_pandapower_draws_our_power(exported, tmp_path):
    script = f"""
import json, pandapower as pp
net = pp.create_empty_network()
source, bus = pp.create_bus(net, 0.4), pp.create_bus(net, 0.4)
pp.create_ext_grid(net, source)
pp.create_line(net, source, bus, 0.02, "NAYY 4x150 SE")
for name in {NAMES!r}:
    pp.create_load(net, bus, 0, name=int(name) if name.isdigit() else name)
{manual_lines("pandapower")}
drawn = [results.output[f"res_load.{{unit}}"].to_numpy().T.tolist() for unit in ("p_mw", "q_mvar")]
json.dump(drawn, open("drawn", "w"))
"""
    subprocess.run([os.environ["PANDAPOWER_PYTHON"], "-c", script], cwd=tmp_path, check=True)
    expected = np.array([exported[name][:48] for name in NAMES]) / 1000
    assert_allclose(read_json(tmp_path, "drawn"), [expected, 0.75 * expected], rtol=1e-4)
