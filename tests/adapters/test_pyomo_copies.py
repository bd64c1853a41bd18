"""Tests a Pyomo model's copies and monomials, and that the model itself is never changed."""

import concurrent.futures

import numpy as np
import pytest

import lsqlp_xp as lx
from lsqlp_xp.models.model import origin_of

pe = pytest.importorskip("pyomo.environ")

P, Q = (0,), (1,)

# Each case is an expression in the Params p and q, and its monomials besides the constant.
EXPRESSIONS = {
    "sum": (lambda m: 2 * m.p - m.q + m.other, {P, Q}),
    "product": (lambda m: -m.p * (m.q + 1) / m.other, {P, P + Q}),
    "power": (lambda m: m.p**3 + m.q**m.other, {P * 3, Q * 2}),
    "named": (lambda m: m.named * m.p, {P + Q}),
    "functions of others": (lambda m: pe.exp(m.other) * abs(m.other) * m.p, {P}),
    "choice by another": (lambda m: pe.Expr_if(m.other >= 1, m.p, m.q), {P, Q}),
    "fixed variable": (lambda m: m.p * m.fixed**2, {P}),
    "band": (lambda m: pe.Expr_if(pe.inequality(1.5, m.p, 1.6), 9, m.q), None),
    "abs": (lambda m: abs(m.p - 1.5), None),
    "floor": (lambda m: pe.floor(4 * m.p), None),
    "division": (lambda m: m.q / m.p, None),
    "root": (lambda m: m.p**0.5, None),
    "inverse": (lambda m: m.p**-1, None),
    "exponent": (lambda m: 2**m.p, None),
    "external": (lambda m: m.external(m.p, m.other), None),
    "hidden in a name": (lambda m: m.kinked, None),
}


def model_with(number):
    m = pe.ConcreteModel()
    m.p, m.q, m.other = (pe.Param(initialize=v, mutable=True) for v in (1.2, 1.7, np.float64(2)))
    m.x, m.y, m.fixed = pe.Var(bounds=(0, 10)), pe.Var(bounds=(0, 10)), pe.Var()
    m.fixed.fix(3)
    m.named, m.kinked = pe.Expression(expr=3 * m.q), pe.Expression(expr=abs(m.q - 1.5))
    m.external = pe.ExternalFunction(lambda a, b: max(a, b - 0.5))
    m.gain = pe.Objective(expr=number(m) * (m.x + 2) + m.y, sense=pe.maximize)
    m.room = pe.Constraint(expr=(m.x + 1) * number(m) + 4 * m.y <= 50 + number(m))
    return m


def binding_of(model, *names):
    return origin_of(lx.read(model)).bind(list(names))


def numbers_of_copies(binding, rows):
    """Lays the result of `build_many` over the nominal arrays."""
    nominal = binding.build()
    arrays = {n: np.tile(np.ravel(getattr(nominal, n)), (len(rows), 1)) for n in nominal.kind.axes}
    for name, (positions, values) in binding.build_many(rows).items():
        arrays[name][:, positions] = values
    return arrays


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_expressions(name):
    number, monomials = EXPRESSIONS[name]
    m = model_with(number)
    binding = binding_of(m, "p", "q")
    assert binding.monomials == (monomials and {(), *monomials})
    rows = np.array([[1.0, 2.0], [1.55, 1.1], [1.9, 1.4]])
    many = numbers_of_copies(binding, rows)
    copies = [binding.build(p=p, q=q) for p, q in rows]
    for k, copy in enumerate(copies):
        m.p, m.q = rows[k].tolist()
        value = pe.value(number(m))
        assert [*copy.c[:2], copy.offset] == pytest.approx([value, 1, 2 * value])
        assert [*copy.A[0], *copy.row_upper] == pytest.approx([value, 4, 0, 50])
        for array, numbers in many.items():
            assert numbers[k].tolist() == pytest.approx(np.ravel(getattr(copy, array)).tolist())


def test_params_in_bounds():
    m = model_with(lambda m: 1)
    m.z = pe.Var(domain=pe.NonNegativeReals, bounds=(m.p - 1, 2 * m.q))
    assert binding_of(m, "q").monomials == {(), P}
    clipped = binding_of(m, "p")
    assert clipped.monomials is None
    assert [clipped.build(p=p).lower[-1] for p in (0.5, 3)] == [0, 2]
    assert numbers_of_copies(clipped, np.array([[0.5], [3]]))["lower"][:, -1].tolist() == [0, 2]
    assert binding_of(m, "q").build(q=1e30).upper[-1] == np.inf


def test_fifty_prices_give_fifty_monomials():
    m = pe.ConcreteModel()
    m.price = pe.Param(range(60), default=1.0, mutable=True)
    m.x = pe.Var(range(60), bounds=(0, 1))
    m.gain = pe.Objective(expr=sum(m.price[j] * m.x[j] for j in range(55)))
    binding = binding_of(m, *(f"price[{j}]" for j in range(50)))
    assert binding.monomials == {(), *((j,) for j in range(50))}
    assert len(list(m.price.sparse_keys())) == 55


def test_a_narrow_band_is_in_every_copy():
    m = model_with(lambda m: 1)
    m.gain = pe.Expr_if(pe.inequality(1.5, m.p, 1.505), 9, 1) * m.x
    study = lx.study(m, lx.Parameter("p", "uniform(1, 2)"), 2000)
    in_band = (study.inputs["p"] >= 1.5) & (study.inputs["p"] <= 1.505)
    assert in_band.any()
    assert study.fun == pytest.approx(np.where(in_band, 90, 10))


def test_a_copy_with_no_value_is_refused_by_name():
    m = model_with(lambda m: 1 / (1 + 1 / (m.p - 1)))
    binding = binding_of(m, "p")
    assert np.isnan(numbers_of_copies(binding, np.array([[1], [2]]))["c"][:, 0]).tolist() == [1, 0]
    with pytest.raises(ValueError, match="'room' has no value"):
        binding.build(p=1)
    m.share = pe.Param(initialize=0.5, mutable=True, within=pe.UnitInterval)
    m.cap = pe.Constraint(expr=m.x <= abs(m.share))
    with pytest.raises(ValueError, match="not in parameter domain"):
        lx.study(m, lx.Parameter("share", "uniform(0, 1.01)"), 2000)


def test_a_branch_that_is_not_taken_needs_no_value(caplog):
    binding = binding_of(model_with(lambda m: pe.Expr_if(m.p >= 2, pe.sqrt(m.p - 2), 1)), "p")
    assert [binding.build(p=p).c[0] for p in (0, 11)] == [1, 3]
    assert numbers_of_copies(binding, np.array([[0], [11]]))["c"][:, 0].tolist() == [1, 3]
    assert not caplog.records


def test_terms_that_a_value_switches_off_are_linear():
    m = model_with(lambda m: 1)
    m.off, m.one = pe.Param(initialize=0, mutable=True), pe.Param(initialize=1, mutable=True)
    m.extra = pe.Constraint(expr=m.x * m.y * m.off + 2 * m.y**m.one + m.x**m.off <= 7)
    model = lx.read(m)
    assert (model.A[-1].tolist(), model.row_upper[-1]) == ([0, 2, 0], 6)
    with pytest.raises(ValueError, match="'extra' is not linear"):
        lx.study(m, lx.Parameter("off", "uniform(0, 1)"), 10)


def test_other_domains_and_sets_are_refused():
    m = model_with(lambda m: 1)
    m.x.domain = pe.RangeSet(0, 10, 2)
    with pytest.raises(ValueError, match="the domain of 'x'"):
        lx.read(m)
    m.x.domain = pe.RangeSet(0, 10)
    assert lx.read(m).integrality.tolist() == [True, False, False]
    m.sosno = pe.Suffix(direction=pe.Suffix.EXPORT)
    m.sosno[m.x] = m.sosno[m.y] = 1
    with pytest.raises(ValueError, match="'sosno' declares special ordered sets"):
        lx.read(m)


def test_the_model_is_unchanged_while_it_is_studied():
    m = model_with(lambda m: m.p)
    seen = set()
    m.watch = pe.ExternalFunction(lambda p: seen.add((m.p.value, m.fixed.fixed)) or p)
    m.watched = pe.Constraint(expr=m.x + m.fixed <= 9 * m.watch(m.p))
    lx.study(m, lx.Parameter("p", "uniform(1, 2)"), 20)
    assert seen == {(1.2, True)}


def test_threads_may_study_one_pyomo_model():
    m = pe.ConcreteModel()
    m.price = pe.Param(initialize=5.0, mutable=True)
    m.room = pe.Param(initialize=40.0, mutable=True)
    m.x = pe.Var(range(50), bounds=(0, None))
    m.profit = pe.Objective(expr=m.price * sum(m.x.values()), sense=pe.maximize)
    m.limit = pe.Constraint(expr=sum(m.x.values()) <= m.room)

    def is_right(name):
        study = lx.study(m, lx.Parameter(name, "uniform(1, 100)"), 300)
        return np.allclose(study.fun, study.inputs[name] * (40 if name == "price" else 5))

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert all(pool.map(is_right, ["price", "room"] * 4))
    assert (m.price.value, m.room.value) == (5, 40)
