"""The EM loop. Families and margins change on the way, so the likelihood can fall: the best model is kept."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpujobs import progress
from gpujobs.clustering.cvmm.expectation import Draw, Expectation, Model, expect
from gpujobs.clustering.cvmm.maximisation import Component, Fitting, change, maximise
from gpujobs.compute.columns import Features
from gpujobs.compute.shards import Shards

PATIENCE = 3  # iterations without a new best
LAST_RESELECT_CHANGE = 0.05
NOTE_EVERY = 10
WINDOW = 5
CAPPED = "it reached its most iterations"


class Step(NamedTuple):
    components: list[Component]
    model: Model
    found: Expectation


@dataclass(frozen=True)
class EM:
    fitting: Fitting
    hard: bool
    tol: float
    min_gain: float  # in nats per row, over WINDOW iterations
    margin_rows: int | None
    seed: int

    def draw(self, sizes: np.ndarray) -> Draw:
        """Plan the sample of members that components of these sizes are fitted on."""
        return Draw.of(sizes, self.margin_rows, self.seed)

    def evaluate(self, data: Shards[Features], components: list[Component], sizes: np.ndarray) -> Step:
        """Weigh the components by their sizes, and take an E-step with them."""
        weights = np.maximum(sizes, 0.5) / np.maximum(sizes, 0.5).sum()  # an emptied component may return
        model = Model(
            weights, np.stack([c.margins for c in components]), np.stack([c.vine for c in components])
        )
        return Step(components, model, expect(data, model, self.hard, self.draw(weights * data.n_rows)))

    def step(self, data: Shards[Features], before: list[Component] | None, found: Expectation) -> Step:
        """Take an M-step on the members that were found, and then an E-step."""
        components = data.remember(
            (maximise, found.members, before, self.fitting),
            lambda: maximise(data.engine, found.members, before, self.fitting),
        )
        return self.evaluate(data, components, found.sizes)

    def run(
        self, data: Shards[Features], current: Step, max_iter: int, window: int = WINDOW
    ) -> tuple[Step, list[float], str]:
        """Return the best step, the mean log likelihood at each, and why the loop stopped."""
        best = current
        trace = [current.found.log_likelihood]
        idle = 0
        reason = ""
        while not reason and len(trace) < max_iter:
            before = current
            current = self.step(data, current.components, current.found)
            trace.append(current.found.log_likelihood)
            if len(trace) % NOTE_EVERY == 0:
                progress.note(
                    f"EM iteration {len(trace)}: log likelihood {trace[-1] / data.n_rows:.3f} per row."
                )
            margin = self.tol * abs(trace[-2])
            if trace[-1] > best.found.log_likelihood + margin:
                idle = 0
            else:
                idle = idle + 1
            best = max(best, current, key=_likelihood)
            if max(map(change, before.found.members, current.found.members)) == 0:
                reason = "the labels settled"
            elif abs(trace[-1] - trace[-2]) <= margin:
                reason = "the likelihood converged"
            elif idle >= PATIENCE:
                reason = "the likelihood stalled"
            elif (
                len(trace) > window
                and max(trace) - max(trace[:-window]) < self.min_gain * data.n_rows * window / WINDOW
            ):
                reason = "further iterations gained too little"
        if self.fitting.reselect_change > LAST_RESELECT_CHANGE and len(trace) > 1:
            thorough = replace(self, fitting=replace(self.fitting, reselect_change=LAST_RESELECT_CHANGE))
            last = thorough.step(data, best.components, best.found)
            trace.append(last.found.log_likelihood)
            best = max(best, last, key=_likelihood)
        return best, [value / data.n_rows for value in trace], reason or CAPPED


def _likelihood(step: Step) -> float:
    return step.found.log_likelihood
