"""What a job is projected to need."""

import pytest

from gpujobs.jobs import cluster
from gpujobs.workflow import sizing


@pytest.mark.parametrize(("days", "fitted"), [(1000, 1000), (10**9, 50_000)])
def test_the_fitted_rows_are_the_fewer_of_the_input_and_fit_rows(days, fitted, monkeypatch):
    monkeypatch.setattr(sizing, "size_of", lambda config: sizing.Size(days, 48, 365))
    assert cluster.needs(cluster.Cluster(input="store", fit_rows=50_000)).fitted_rows == fitted
