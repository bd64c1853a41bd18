"""A new source, method or kind of model is one class and one registration.

docs/developing.md points here for worked examples.
"""

from dataclasses import dataclass

import numpy as np
import pytest
from support import assert_close, assert_same, inf

import lsqlp_xp as lx
from lsqlp_xp.linalg.batched import join
from lsqlp_xp.models.arrays import convert
from lsqlp_xp.models.matrix import DenseMatrix
from lsqlp_xp.models.model import Kind, Model
from lsqlp_xp.solvers.base.instances import COLD_START, Answers, Programs
from lsqlp_xp.solvers.lp.minimise import minimise
from lsqlp_xp.solvers.methods.method import Method
from lsqlp_xp.solvers.methods.registry import METHODS
from lsqlp_xp.solvers.methods.simplex import Simplex
from lsqlp_xp.uncertainty.perturbation.base import Perturbation, draw_starts
from lsqlp_xp.uncertainty.perturbation.terms import Terms
from lsqlp_xp.uncertainty.registry import SOURCES
from lsqlp_xp.uncertainty.source import Saved, Source


def saved_and_resumed(tmp_path, model, noise=None, **options):
    """A whole study. One that is stopped, resumed and loaded must come out the same."""
    options |= {"device": "cpu", "chunk": 500}
    whole = lx.study(model, noise, 2000, **options)
    lx.study(model, noise, 500, out=tmp_path / "run.zarr", **options)
    lx.study(model, noise, 2000, out=tmp_path / "run.zarr", resume=True, **options)
    assert_same(lx.load(tmp_path / "run.zarr"), whole)
    assert "<svg" in whole.to_html()
    return whole


@dataclass(frozen=True)
class PriceLevel(Source):
    """One draw moves all the costs together, and a second one moves the first cost again."""

    name = "price-level"

    width: float

    def perturbation(self, model):
        every = np.arange(model.shape[1])
        together = Terms(every, np.zeros_like(every), self.width * model.c)
        alone = Terms(every[:1], np.array([1]), self.width * model.c[:1])
        return Perturbation.drawn(model, [("c", together), ("c", alone)], draw_starts([2, 0, 0]))

    def saved(self):
        return Saved(attributes={"width": self.width})

    @classmethod
    def restored(cls, model, saved):
        return cls(saved.attributes["width"])


def test_a_new_source(monkeypatch, tmp_path, engine):
    monkeypatch.setattr("lsqlp_xp.uncertainty.registry.SOURCES", [*SOURCES, PriceLevel])
    model = lx.LinearProgram([2, 3, 50], [[1, 0, 1], [0, 1, 1]], [4, 5])
    result = saved_and_resumed(tmp_path, model, PriceLevel(0.1), engine=engine)
    costs = np.array([result.instance(i).c for i in range(100)]) / model.c
    assert_close(costs[:, 1], costs[:, 2], 1e-15)
    assert 0.05 < np.abs(costs[:, 0] - costs[:, 1]).max() <= 0.1
    assert_close(result.fun[:100], costs[:, :2] @ [8, 15], 1e-13)
    # The objective is 23 + 2.3 u + 0.8 v.
    summary = result.summary()
    shares = [(driver["column"], driver["share"]) for driver in summary["drivers"]]
    assert shares == [("x1", pytest.approx(5.29 / 5.93)), ("x0", pytest.approx(0.64 / 5.93))]
    assert summary["drivers_warning"] is None
    assert summary["model"]["uncertain"] == 3
    with pytest.raises(ValueError, match="its price-level is another"):
        lx.study(model, PriceLevel(0.2), out=tmp_path / "run.zarr", resume=True)


@dataclass(frozen=True)
class FromCold(Method):
    """The simplex, without any start."""

    solves = lx.LinearProgram
    name = "cold"

    def run(self, model, batch, start, options):
        return Simplex().run(model, batch, COLD_START, options)


def test_a_new_method(monkeypatch, tmp_path):
    monkeypatch.setattr("lsqlp_xp.solvers.methods.registry.METHODS", [*METHODS, FromCold])
    model = lx.example("feed")
    assert lx.solve(model, method="cold").fun == lx.solve(model).fun
    with pytest.raises(ValueError, match="epsilon does not apply to cold"):
        lx.solve(model, method="cold", epsilon=1)
    result = saved_and_resumed(tmp_path, model, method="cold", mixed_precision=True)
    assert result.summary()["method"] == "cold"
    assert_close(result.fun, lx.study(model, samples=2000, device="cpu").fun, 1e-9)


class LeastAbsolute(Model):
    """Minimise the 1-norm of A x - b."""

    kind = Kind(
        noun="a least-absolute fit",
        axes={"A": 2, "b": 1, "lower": 1, "upper": 1},
        blocks={"A": ("A",), "b": ("b",)},
        limits=("lower", "upper"),
    )

    def __init__(self, A, b, lower, upper, name="", row_names=None, column_names=None):
        self._store_arrays(
            convert(A=A, b=b, lower=lower, upper=upper), name, row_names, column_names
        )


@dataclass(frozen=True)
class ByParts(Method):
    """Each residual is the difference of two non-negative parts, whose sum is minimised."""

    solves = LeastAbsolute

    def run(self, model, batch, start, options):
        m, n = model.shape
        eye = np.eye(m)[None]
        lp = Programs(
            c=join([np.zeros((1, n)), np.ones((1, 2 * m))]),
            A=DenseMatrix(join([batch["A"], eye, -eye])),
            row_lower=batch["b"],
            row_upper=batch["b"],
            lower=join([batch["lower"], np.zeros((1, 2 * m))]),
            upper=join([batch["upper"], np.full((1, 2 * m), inf)]),
        )
        found = minimise(lp, options)
        return Answers(found.x[:, :n], found.fun, found.status, found.nit, found.error)


def test_a_new_kind_of_model(monkeypatch, tmp_path):
    monkeypatch.setattr("lsqlp_xp.solvers.methods.registry.METHODS", [*METHODS, ByParts])
    median = LeastAbsolute(np.ones((5, 1)), [1, 2, 7, 30, 400], [-inf], [inf])
    assert lx.solve(median).x == 7
    result = saved_and_resumed(tmp_path, median, lx.Noise(0.01))
    assert_close(result.x[:50, 0], [result.instance(i).b[2] for i in range(50)], 1e-13)
    assert [finding["kind"] for finding in result.summary()["findings"]] == ["stable"]
    batch = median.replace(b=[[1, 2, 3, 4, 5], [9, 8, 7, 6, 5]])
    assert_close(lx.study(median, scenarios=batch, device="cpu").x, [[3], [7]], 1e-13)
    with pytest.raises(TypeError, match="no stability path for a least-absolute fit"):
        lx.stability_path(median, samples=5, device="cpu")
