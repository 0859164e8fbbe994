"""The copula mixture's loop, on steps whose likelihoods are given."""

from dataclasses import make_dataclass
from types import SimpleNamespace

import pytest

from gpujobs.clustering.cvmm import em


def run_em(monkeypatch, likelihoods, max_iter, reselect_change=0):
    steps = (em.Step([], None, SimpleNamespace(log_likelihood=value, members=[0])) for value in likelihoods)
    monkeypatch.setattr(em.EM, "step", lambda *_: next(steps))
    monkeypatch.setattr(em, "change", lambda *_: 1)
    fitting = make_dataclass("Fitting", ["reselect_change"])(reselect_change)
    loop = em.EM(fitting, hard=True, tol=1e-4, min_gain=0, margin_rows=None, seed=0)
    return loop.run(SimpleNamespace(n_rows=1), next(steps), max_iter)


@pytest.mark.parametrize(
    ("likelihoods", "best", "reason"),
    [
        ([-90, -50, -60, -70, -80, -10], -50, "stalled"),
        ([-90, -50, -60, -40, -45], -40, "iterations"),
        ([-90, -50, -50.001, -10], -50, "converged"),
    ],
)
def test_the_best_model_is_returned_and_not_the_last(likelihoods, best, reason, monkeypatch):
    found, trace, why = run_em(monkeypatch, likelihoods, max_iter=5)
    assert found.found.log_likelihood == best == max(trace) != trace[-1] and reason in why


@pytest.mark.parametrize(("last", "best"), [(-40, -40), (-70, -50)])
def test_the_closing_step_is_kept_only_if_it_gains(last, best, monkeypatch):
    found, trace, _ = run_em(monkeypatch, [-90, -50, last], max_iter=2, reselect_change=1)
    assert trace == [-90, -50, last]
    assert found.found.log_likelihood == best
