"""The M-step, as tasks on CPU workers. One component often holds most rows, so a task is a few pairs."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gpujobs.clustering.cvmm import pairs
from gpujobs.clustering.cvmm.expectation import Members
from gpujobs.clustering.cvmm.margins import fit_margin
from gpujobs.clustering.mixture import MIN_MEMBERS
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.kernels import margin_cdfs

TASK_ROWS = 6000  # rows × pairs in a task


@dataclass(frozen=True)
class Fitting:
    families: tuple[str, ...]
    trees: int
    floors: np.ndarray  # the least spread of a margin, by variable
    vine_rows: int | None
    warm_start: bool
    refit_change: float
    reselect_change: float


class Component(NamedTuple):
    margins: np.ndarray
    freedom: float  # of the margins
    vine: np.ndarray
    fitted_on: Members
    selected_on: Members

    @property
    def n_parameters(self) -> float:
        """Count the effective parameters of its margins and its pairs."""
        return self.freedom + float(pairs.PARAMETERS[self.vine[:, 0].astype(int)].sum())


def change(before: Members, after: Members) -> float:
    """Return the share of membership that two samples of a component do not have in common."""
    _, old, new = np.intersect1d(before.keys, after.keys, return_indices=True)
    common = np.minimum(before.shares[old], after.shares[new]).sum()
    return float(1 - common / max(before.shares.sum(), after.shares.sum(), 1e-300))


def _fit_margins(members: Members, fitting: Fitting) -> tuple[np.ndarray, float, np.ndarray]:
    fits = [
        fit_margin(x, members.weights, floor) for x, floor in zip(members.X.T, fitting.floors, strict=True)
    ]
    margins = np.stack([margin for margin, _ in fits])
    return (
        margins,
        sum(freedom for _, freedom in fits),
        margin_cdfs(members.first(fitting.vine_rows).X.T.copy(), margins)[0],
    )


def _fit_pairs(task: tuple, fitting: Fitting) -> tuple[np.ndarray, np.ndarray]:
    root, others, weights, previous = task
    fitted = []
    conditional = []
    for i, other in enumerate(others):
        uv = np.clip([root, other], 1e-10, 1 - 1e-10)
        if previous is None:
            fitted.append(pairs.select(uv, weights, fitting.families, fitting.warm_start))
        else:
            fitted.append(pairs.refit(previous[i], uv, weights, fitting.warm_start))
        conditional.append(pairs.conditional(fitted[-1], uv))
    return np.array(fitted), np.array(conditional)


class _Growing(NamedTuple):
    """A vine in the course of its fit. U and the vine are updated tree by tree."""

    U: np.ndarray
    weights: np.ndarray
    vine: np.ndarray
    reselect: bool


def _grow(engine: Engine, vines: list[_Growing], fitting: Fitting) -> None:
    d = len(fitting.floors)
    vines = sorted(vines, key=lambda vine: -len(vine.weights))
    roots, others = np.triu_indices(d, 1)
    for tree in range(min(fitting.trees, d - 1)):
        places = np.flatnonzero(roots == tree)
        jobs = [
            (g, part)
            for g in vines
            for part in np.array_split(
                places, min(len(places), -(-len(places) * len(g.weights) // TASK_ROWS))
            )
        ]
        tasks = [
            (g.U[tree], g.U[others[part]], g.weights, None if g.reselect else g.vine[part])
            for g, part in jobs
        ]
        fits = engine.on_cpus(partial(_fit_pairs, fitting=fitting), tasks)
        for (g, part), (fitted, conditional) in zip(jobs, fits, strict=True):
            g.vine[part] = fitted
            g.U[others[part]] = conditional


def maximise(
    engine: Engine, members: list[Members], before: list[Component] | None, fitting: Fitting
) -> list[Component]:
    """Refit the components to their members. One that has no rows, or has hardly changed, stays as it was."""
    components = dict(enumerate(before or []))
    d = len(fitting.floors)
    reselect = {}
    growing = []
    for c, rows in enumerate(members):
        old = components.get(c)
        drawn = rows.first(fitting.vine_rows)
        stale = old is None or change(old.selected_on, drawn) >= fitting.reselect_change
        if len(rows.keys) and (old is None or stale or change(old.fitted_on, rows) >= fitting.refit_change):
            reselect[c] = stale
    fits = engine.on_cpus(partial(_fit_margins, fitting=fitting), [members[c] for c in reselect])
    for (c, afresh), (margins, freedom, U) in zip(reselect.items(), fits, strict=True):
        drawn = members[c].first(fitting.vine_rows)
        vine = np.zeros((d * (d - 1) // 2, 4))
        if members[c].shares.sum() >= max(MIN_MEMBERS, 3 * d):
            if not afresh:
                vine = components[c].vine.copy()
            growing.append(_Growing(U, drawn.weights, vine, afresh))
        components[c] = Component(
            margins, freedom, vine, members[c], drawn if afresh else components[c].selected_on
        )
    _grow(engine, growing, fitting)
    return [components[c] for c in range(len(members))]
