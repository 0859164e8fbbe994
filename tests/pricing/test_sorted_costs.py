import numpy as np
import pandas as pd
import pytest
from helpers import profile_frame, read_json, run, saved
from numpy.testing import assert_allclose

from gpujobs.compute.shards import Shards
from gpujobs.pricing import grouping
from gpujobs.pricing.sorted_costs import sort_costs
from gpujobs.storage.shuffle import exchange


@pytest.mark.parametrize("seed", range(6))
def test_costs_sorted_in_pieces_give_the_groups_of_one_array(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(exchange, "PART_BYTES", 3000)
    monkeypatch.setattr(exchange, "RUN_BYTES", 20_000)
    rng, n = np.random.default_rng(seed), 5000
    rows = {
        "key": np.arange(n, dtype="u8"),
        "mci": rng.standard_t(3, n).round(seed),
        "energy": rng.lognormal(0, 1, n),
        "family": rng.choice([0, 2], n),
    }
    found = sort_costs(Shards.of(rows, rows=300), 3, tmp_path)
    assert list(found) == [0, 2]
    for family, costs in found.items():
        whole = pd.DataFrame(rows).query(f"family == {family}").groupby("mci").energy.sum()
        mci, energy = whole.index.to_numpy(), whole.to_numpy()
        assert_allclose(costs.between(0, len(costs)), [mci, energy], rtol=1e-12)
        for rho in (0.01, 0.5):
            assert grouping.gkc(costs, rho) == grouping.gkc(mci, rho) and grouping.skc(
                costs, rho
            ) == grouping.skc(mci, rho)
        assert grouping.least_rho(costs, 5) == grouping.least_rho(mci, 5)
        assert grouping.optimal(costs, costs.between, 1) == grouping.optimal(
            mci, lambda a, b, both=(mci, energy): [c[a:b] for c in both], 1
        )


def test_the_driver_gathers_only_a_sample_to_price(tmp_path, out, monkeypatch):
    monkeypatch.setattr("gpujobs.pricing.sorted_costs.SPLITTER_ROWS", 50)
    gather, gathered = Shards.gather, []
    monkeypatch.setattr(Shards, "gather", lambda *args: gathered.append(rows := gather(*args)) or rows)
    run(
        "price",
        input=saved(profile_frame(days=400), tmp_path / "a.parquet"),
        a=1,
        b=0,
        audit=False,
        output=out,
    )
    assert read_json(out)["rows"] == 4800 and max(len(rows["mci"]) for rows in gathered) < 200
