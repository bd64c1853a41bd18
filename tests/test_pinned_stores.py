"""Stores that a release wrote (stores/write.py), against the summaries that it gave."""

import json
import shutil

import pytest
from stores.write import LONGER, STUDIES
from support import ROOT, assert_same_summary

import lsqlp_xp as lx


@pytest.fixture(params=STUDIES)
def pinned(request, tmp_path):
    """A private copy of a store, the arguments of its study, and its summaries."""
    stem = ROOT / f"tests/stores/version-1-{request.param}"
    store = shutil.copytree(stem.with_suffix(".zarr"), tmp_path / "run.zarr")
    return store, STUDIES[request.param](), json.loads(stem.with_suffix(".json").read_text())


def test_it_opens_with_its_whole_summary(pinned):
    store, _, summaries = pinned
    assert_same_summary(lx.load(store).summary(), summaries["saved"], 1e-9)


def test_it_resumes_with_the_counts_that_it_has(pinned):
    store, arguments, summaries = pinned
    longer = lx.study(**arguments, samples=LONGER, device="cpu", out=store, resume=True)
    for study in (longer, lx.load(store)):
        assert_same_summary(study.summary(), summaries["resumed"], 1e-9)
