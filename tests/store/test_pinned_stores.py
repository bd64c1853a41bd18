"""Stores that a release wrote (stores/write.py), against the summaries that it gave."""

import json
import shutil

import numpy as np
import pytest
import zarr
from plans import page_words, words
from scipy import stats
from stores.write import LONGER, SINCE_VERSION_2, STUDIES, mill
from support import ROOT, assert_same_summary

import lsqlp_xp as lx


def released_part(got, want):
    """`got` without the keys that have been added since."""
    if isinstance(want, dict):
        return {key: released_part(got[key], want[key]) for key in want}
    if isinstance(want, list) and len(got) == len(want):
        return [released_part(*pair) for pair in zip(got, want, strict=True)]
    return got


def assert_as_released(got, want):
    """Every count is as it was. Scenarios have since lost their confidence intervals, and their
    drivers were wrong; test_scenarios.py has the right values."""
    assert got["plan"]["bounds"] is None
    assert "but not the bounds" in got["notes"][0]
    if not want["noise"]:
        for key in ("drivers", "drivers_warning", "status_intervals"):
            del want[key]
        for entry in (want["plan"], *want["plans"]):
            del entry["interval"]
        for finding in want["findings"]:
            del finding["text"]
    assert_same_summary(released_part(got, want), want, 1e-9)


@pytest.fixture(params=STUDIES)
def pinned(request, tmp_path):
    """A private copy of a store, the arguments of its study, and its summaries."""
    stem = ROOT / f"tests/stores/version-1-{request.param}"
    store = shutil.copytree(stem.with_suffix(".zarr"), tmp_path / "run.zarr")
    return store, STUDIES[request.param](), json.loads(stem.with_suffix(".json").read_text())


def test_it_opens_with_its_whole_summary(pinned):
    store, _, summaries = pinned
    assert_as_released(lx.load(store).summary(), summaries["saved"])


def test_it_resumes_with_the_counts_that_it_has(pinned):
    store, arguments, summaries = pinned
    longer = lx.study(**arguments, samples=LONGER, device="cpu", out=store, resume=True)
    assert lx.load(store).summary() == longer.summary()
    assert_as_released(longer.summary(), summaries["resumed"])
    assert json.loads((store / "zarr.json").read_text())["attributes"]["format_version"] == 1
    # A fresh study also counts the bounds, so the two meanings differ on this model.
    fresh = lx.study(**arguments, samples=LONGER, device="cpu").summary()["plan"]
    assert fresh["violated"] > longer.summary()["plan"]["violated"] + 0.1


def test_it_is_not_resumed_with_offsets_that_it_never_counted(tmp_path):
    store = shutil.copytree(ROOT / "tests/stores/version-1-scenarios.zarr", tmp_path / "run.zarr")
    arguments = STUDIES["scenarios"]()
    arguments["scenarios"] = arguments["scenarios"].replace(offset=5)
    with pytest.raises(ValueError, match="without the scenarios' own offsets"):
        lx.study(**arguments, device="cpu", out=store, resume=True)


def test_a_wrong_answer_that_the_release_stored_is_pointed_out(pinned):
    store, *_ = pinned
    nominal = zarr.open_array(store / "nominal/fun", mode="r+")
    nominal[...] = nominal[...] + 1
    finding = lx.load(store).summary()["findings"][0]
    assert finding["kind"] == "unchecked"
    assert "Run it again" in finding["text"]


def test_it_notices_that_it_was_overwritten(pinned):
    store, arguments, _ = pinned
    earlier = lx.load(store)
    lx.study(**arguments, samples=LONGER, device="cpu", out=store, overwrite=True)
    with pytest.raises(ValueError, match="overwritten"):
        earlier.summary()


def assert_as_in_version_2(got, want):
    """Every count is as it was. The release fitted its swings to the copies, so that they took in
    the effect of correlated parameters. The next test has their right values. A plan that adapts
    to its scenarios is no longer advised to be steadier."""
    if want["scenarios"]:
        for finding in want["findings"]:
            finding["text"] = finding["text"].partition(" `lsqlp-xp stabilise`")[0]
    for parameter in want["parameters"]:
        del parameter["swing"]
    if want["scenarios"]:  # The release pointed to a command that takes no scenarios.
        advice = " `lsqlp-xp stabilise` shows what a steadier answer would cost."
        for finding in want["findings"]:
            finding["text"] = finding["text"].removesuffix(advice)
    assert not got["plan"]["counts_equalities"]
    assert_same_summary(released_part(got, want), want, 1e-9)


@pytest.mark.parametrize("name", STUDIES | SINCE_VERSION_2)
def test_version_2_opens_and_resumes(name, tmp_path):
    stem = ROOT / f"tests/stores/version-2-{name}"
    store = shutil.copytree(stem.with_suffix(".zarr"), tmp_path / "run.zarr")
    want = json.loads(stem.with_suffix(".json").read_text())
    assert_as_in_version_2(lx.load(store).summary(), want["saved"])
    arguments = (STUDIES | SINCE_VERSION_2)[name]()
    longer = lx.study(**arguments, samples=LONGER, device="cpu", out=store, resume=True)
    assert_as_in_version_2(longer.summary(), want["resumed"])
    assert "misses a limit" not in words(longer) + page_words(longer)


def test_the_swings_of_version_2_are_solved(tmp_path):
    stored = ROOT / "tests/stores/version-2-parameters.zarr"
    study = lx.load(shutil.copytree(stored, tmp_path / "run.zarr"))
    trim = study.summary()["regret"]["committed"]["trim"]

    medians = {"timber": 1.01**-0.5, "strength": stats.beta(7 / 3, 11 / 3, 24, 6).median()}

    def optimum(timber, strength):
        model = mill().replace(
            c=mill().c * [timber, timber, 1, 1],
            row_lower=[10, strength, -np.inf, -np.inf],
            lower=[0, 0, 0, trim],
            upper=[np.inf, np.inf, 9, trim],
        )
        return float(lx.solve(model).fun)

    for own in study.summary()["parameters"]:
        values = own["swing"]["values"]
        assert values == pytest.approx(np.quantile(study.inputs[own["name"]], [0.05, 0.95]), 1e-2)
        want = [optimum(**medians | {own["name"]: value}) for value in values]
        assert own["swing"]["objective"] == pytest.approx(want, 1e-9)
