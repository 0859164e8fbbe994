"""Every job through every change of its input.

The jobs are in job_table, and the changes in changed_inputs.
"""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pytest
from changed_inputs import CHANGES, DAMAGED, DEGENERATE, EQUIVALENT
from helpers import read_json
from job_table import JOBS
from numpy.testing import assert_allclose
from sklearn.metrics import adjusted_rand_score

import gpujobs
from gpujobs.api.calls import FUNCTIONS
from gpujobs.errors import InputError

# Relative tolerances.
ROUNDING = 1e-4
SAME_SAMPLE = 0.005  # rounding may change one draw among many
BARELY = 0.05


def cases(changes):
    return [(job, change) for change in changes for job in JOBS]


class Outcome(NamedTuple):
    output: Path
    refusal: str | None
    warnings: list[str]


@pytest.fixture(scope="module")
def outcome_of(tmp_path_factory):
    """Give a function that runs a job on a change of input, and does so only once in this process."""
    root = tmp_path_factory.mktemp("town")

    @cache
    def folder_of(change):
        # Messages quote paths, so a folder named after its change would seem to name the cause.
        folder = root / f"delivery-{list(CHANGES).index(change)}"
        folder.mkdir()
        return folder

    @cache
    def files_of(change):
        return CHANGES[change].delivery.write(folder_of(change))

    def model_for(job, change):
        """Use a model of sound readings, so that it is this job that meets the change."""
        if change in ("15_minutes", "60_minutes"):  # a model takes only its own interval
            return outcome(JOBS[job].model, change).output
        return outcome(JOBS[job].model, "unchanged").output

    @cache
    def outcome(job, change):
        files = files_of(change)
        keys = {name: files[name] for name in ("input", "read", *JOBS[job].needs)}
        if JOBS[job].model is not None:
            keys["model"] = model_for(job, change)
        output = folder_of(change) / job
        try:
            getattr(gpujobs, job)(output=output, compute="cpu", progress=False, **keys, **JOBS[job].keys)
        except InputError as error:
            return Outcome(output, str(error).replace(str(root), ""), [])
        warnings = [text.replace(str(root), "") for text in read_json(output)["warnings"]]
        return Outcome(output, None, warnings)

    return outcome


def figures_of(outcome, job, change):
    assert outcome.refusal is None
    return JOBS[job].figures(outcome.output, CHANGES[change].delivery)


def assert_close(name, found, expected, tolerance, factor=1):
    if expected.kind == "partition":
        clusters, expected_clusters = found.values.align(expected.values, join="inner")
        assert len(clusters) > 0, name
        agreement = adjusted_rand_score(expected_clusters, clusters)
        assert agreement >= 1 - tolerance, name
        return
    if expected.kind == "verdict":
        assert found.values.to_dict() == expected.values.to_dict(), name
        return
    values = expected.values
    if expected.kind == "amount":
        values = factor * values
    # Net loads pass through zero, where a relative tolerance alone would allow nothing.
    margin = tolerance * values.abs().mean()
    assert list(found.values.index) == list(values.index), name
    assert_allclose(found.values, values, rtol=tolerance, atol=margin, err_msg=name)


def test_every_job_that_reads_readings_is_in_the_table():
    assert set(JOBS) == set(FUNCTIONS) - {"store"}


@pytest.mark.parametrize("job", JOBS)
def test_the_figures_of_the_unchanged_input_are_true(job, outcome_of):
    outcome = outcome_of(job, "unchanged")
    assert outcome.refusal is None
    JOBS[job].assert_true(outcome.output, CHANGES["unchanged"].delivery)
    assert set(gpujobs.open_run(outcome.output).tables) <= set(gpujobs.RunFolder.__annotations__)


@pytest.mark.parametrize(("job", "change"), cases(EQUIVALENT))
def test_equivalent_input_gives_the_same_figures(job, change, outcome_of):
    delivery = CHANGES[change].delivery
    found = figures_of(outcome_of(job, change), job, change)
    baseline = figures_of(outcome_of(job, "unchanged"), job, "unchanged")
    for name, expected in baseline.items():
        if expected.has_threshold and delivery.factor != 1:
            continue
        if expected.is_monthly and delivery.days_later:
            continue
        tolerance = ROUNDING
        if expected.is_sampled:
            tolerance = SAME_SAMPLE
        if expected.is_sampled and delivery.new_names:  # the names decide the sample
            tolerance = BARELY
        assert list(found[name].values.index) == list(expected.values.index), name
        assert_close(name, found[name], expected, tolerance, delivery.factor)


@pytest.mark.parametrize(("job", "change"), cases(DAMAGED))
def test_damage_barely_moves_the_figures_or_is_named(job, change, outcome_of):
    cause = re.compile(CHANGES[change].cause)
    unchanged = outcome_of(job, "unchanged")
    outcome = outcome_of(job, change)
    # A warning that sound input gets too would name nothing.
    assert not any(map(cause.search, unchanged.warnings))
    if outcome.refusal is not None:
        assert cause.search(outcome.refusal)
    elif not any(map(cause.search, outcome.warnings)):
        found = figures_of(outcome, job, change)
        for name, expected in figures_of(unchanged, job, "unchanged").items():
            assert_close(name, found[name], expected, BARELY)


@pytest.mark.parametrize(("job", "change"), cases(DEGENERATE))
def test_degenerate_input_gives_a_true_result_or_a_refusal_that_names_it(job, change, outcome_of):
    outcome = outcome_of(job, change)
    if outcome.refusal is None:
        JOBS[job].assert_true(outcome.output, CHANGES[change].delivery)
    else:
        assert re.search(CHANGES[change].cause, outcome.refusal)
