"""Distributions, correlation, sampling and targets."""

import numpy as np
import pytest
from plans import P, echo, factory, merit_order
from scipy import stats

import lsqlp_xp as lx

LOG_VARIANCE = np.log(1 + 0.2**2)
LAWS = {
    "uniform(-2, 5)": stats.uniform(-2, 7),
    "normal(3, 0.5)": stats.norm(3, 0.5),
    "lognormal(700, 140)": stats.lognorm(LOG_VARIANCE**0.5, scale=700 / np.exp(LOG_VARIANCE / 2)),
    "triangular(1, 2, 5)": stats.triang(0.25, 1, 4),
    "triangular(1, 1, 5)": stats.triang(0, 1, 4),
    "pert(0.85, 1, 1.03)": stats.beta(1 + 4 * 15 / 18, 1 + 4 * 3 / 18, 0.85, 0.18),
}


def drawn(*laws, samples=4096, **options):
    parameters = [P(f"p{k}", law).sets("c", columns=k) for k, law in enumerate(laws)]
    return lx.study(echo(len(laws)), parameters, samples, device="cpu", **options)


@pytest.mark.parametrize("sampling", ["random", "sobol", "latin"])
@pytest.mark.parametrize("text", LAWS)
def test_each_text_is_its_distribution(text, sampling):
    law = LAWS[text]
    study = drawn(text, sampling=sampling)
    values = study.inputs["p0"]
    np.testing.assert_allclose(study.fun, values, 1e-14)
    distance = stats.kstest(values, law.cdf).statistic
    assert distance < (0.03 if sampling == "random" else 1.001 / 4096)
    (about,) = study.summary()["parameters"]
    is_bounded = np.isfinite(law.support()).all()
    assert about["range"] == pytest.approx(law.support() if is_bounded else law.interval(0.997))
    assert about["median"] == pytest.approx(law.median())


def test_a_lognormal_has_the_mean_and_deviation_that_it_names():
    values = drawn("lognormal(700, 140)", samples=2**16, sampling="sobol").fun
    assert (values.mean(), values.std()) == pytest.approx((700, 140), 1e-3)


def test_scipy_distributions_and_observations():
    laws = stats.gamma(2, scale=15), stats.Normal(mu=1, sigma=2), stats.binom(3, 0.5), [5, 1, 1, 9]
    study = drawn(*laws, sampling="sobol")
    gamma, normal, binomial, observed = study.inputs.values()
    assert stats.kstest(gamma, laws[0].cdf).statistic < 1e-3
    assert stats.kstest(normal, laws[1].cdf).statistic < 1e-3
    assert np.bincount(binomial.astype(int)).tolist() == [512, 1536, 1536, 512]
    assert [(observed == v).mean() for v in (1, 5, 9)] == [0.5, 0.25, 0.25]
    assert [entry["range"] for entry in study.summary()["parameters"][2:]] == [[0, 3], [1, 9]]


@pytest.mark.parametrize("sampling", ["random", "sobol", "latin"])
def test_the_rank_correlation_is_the_one_stated(sampling):
    laws = "lognormal(1, 2)", "uniform(0, 1)", "triangular(0, 0, 1)"
    pairs = {("p0", "p1"): -0.6, ("p2", "p1"): 0.3}
    study = drawn(*laws, samples=2**17, sampling=sampling, correlation=pairs)
    ranks = stats.spearmanr(np.column_stack(list(study.inputs.values()))).statistic
    # Pearson's 0.6 in the copula would give 0.582.
    np.testing.assert_allclose(ranks, [[1, -0.6, 0], [-0.6, 1, 0.3], [0, 0.3, 1]], 0, 0.007)
    assert stats.kstest(study.inputs["p1"], "uniform").statistic < 0.005


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_a_copy_depends_on_its_index_and_the_seed_alone(sampling):
    model, parameters = factory()
    options = {"sampling": sampling, "correlation": {("demand", "attendance"): 0.5}}
    stated = [*parameters, lx.Noise(1e-3)]
    short = lx.study(model, stated, 700, device="cpu", chunk=33, threads=1, **options)
    long = lx.study(model, stated, 5000, device="cpu", threads=2, **options)
    np.testing.assert_array_equal(short.fun, long.fun[:700])
    np.testing.assert_array_equal(short.x, long.x[:700])
    other = lx.study(model, stated, 700, 1, device="cpu", **options)
    assert not np.isin(other.inputs["demand"], short.inputs["demand"]).any()


def test_sets_come_first_then_scales_then_adds(engine):
    parameters = [
        P("add", "uniform(1, 2)").adds("c", columns="gas", times=0.5).adds("offset"),
        P("scale", "uniform(2, 3)").scales("c", columns=["gas", "coal"]).scales("b", times=0.5),
        P("again", "uniform(0.9, 1)").scales("c", columns="g*").scales("A", columns="coal"),
        P("set", "uniform(4, 5)").sets("c", columns="gas").sets("lower", columns="gas"),
    ]
    study = lx.study(merit_order(), parameters, 40, device="cpu", engine=engine)
    for i in (0, 39):
        add, scale, again, fixed = (values[i] for values in study.inputs.values())
        copy = study.instance(i)
        assert copy.c == pytest.approx([1, 3 * scale, fixed * scale * again + add / 2])
        assert copy.row_lower == copy.row_upper == pytest.approx(25 * scale)
        assert (copy.A[0, 1], copy.lower[2], copy.offset) == pytest.approx((again, fixed, add))
        assert study.fun[i] == pytest.approx(lx.solve(copy).fun, 1e-12)
    assert study.nominal.fun == 70


def test_infinity_is_never_scaled_and_a_zero_can_be_filled():
    model = lx.LinearProgram([1, 1], [[1, 0]], 1, upper=[5, np.inf], column_names=["u[a]", "u[b]"])
    parameter = P("p", "uniform(2, 3)").scales("upper", columns="u[*]").sets("A", rows=0, columns=1)
    study = lx.study(model, parameter, 5, device="cpu")
    value = study.inputs["p"][3]
    assert study.instance(3).upper == pytest.approx([5 * value, np.inf])
    assert study.fun[3] == pytest.approx(1 / value)


def test_relative_noise_is_a_share_of_where_a_parameter_left_the_number():
    stated = [P("p", "uniform(1, 2)").scales("b"), lx.Noise(0.01, on="b")]
    study = lx.study(merit_order(), stated, 2000, device="cpu", outputs={"all": lx.Total("*")})
    noise = study.outputs["all"] / (50 * study.inputs["p"]) - 1
    assert stats.kstest(noise, stats.uniform(-0.01, 0.02).cdf).statistic < 0.04


@pytest.mark.parametrize("kind", [lx.LeastSquares, lx.Minimax])
def test_a_fit_takes_parameters(kind, engine):
    model = kind([[1, 0], [1, 1], [1, 2], [1, 4]], [1, 2.2, 2.9, 5.3])
    parameters = [
        P("gain", "uniform(1, 2)").scales("b"),
        P("clock", "uniform(1, 3)").scales("A", columns=1),
    ]
    study = lx.study(
        model, parameters, 50, device="cpu", engine=engine, outputs={"slope": lx.Total(1)}
    )
    gain, clock = study.inputs.values()
    np.testing.assert_allclose(study.outputs["slope"], study.nominal.x[1] * gain / clock, 1e-10)
    assert [entry["share"] > 0.9 for entry in study.summary()["parameters"]] == [True, False]
    assert "The residual lies between" in study.to_html()


@pytest.mark.parametrize(
    ("law", "words"),
    [
        ("gaussian(0, 1)", "'gaussian.*not known"),
        ("normal(1)", r"normal\(mean, std\)"),
        ("normal(1, -1)", "negative"),
        ("uniform(2, 1)", "low <= high"),
        ("triangular(0, 2, 1)", "low <= likely <= high"),
        ("lognormal(0, 1)", "positive"),
        ("uniform(0, inf)", "finite"),
        ([], "no observations"),
        ([1, np.nan], "observation 1 is nan"),
        (stats.norm(0, -1), "no finite values"),
        (stats.norm([0, 1]), "distribution"),
    ],
)
def test_a_bad_distribution(law, words):
    with pytest.raises(ValueError, match=f"parameter 'p': .*{words}"):
        P("p", law)


A, B, C = (P(name, "uniform(1, 2)").scales("c") for name in "abc")


@pytest.mark.parametrize(
    ("stated", "options", "words"),
    [
        (A.scales("c", columns="cole"), {}, "no column matches 'cole'.*coal"),
        (A.scales("lower"), {}, "moves nothing"),
        (P("a", "uniform(1, 2)"), {}, "moves nothing"),
        (P("a").scales("c"), {}, "needs a distribution"),
        ([A, A], {}, "2 parameters are named 'a'"),
        ([A.sets("b"), B.sets("b")], {}, "set twice"),
        ([A, B], {"correlation": {("a", "d"): 0.5}}, "no parameter 'd'"),
        ([A, B], {"correlation": {("a", "b"): 1.5}}, "from -1 to 1"),
        (
            [A, B, C],
            {"correlation": {("a", "b"): 0.9, ("b", "c"): 0.9, ("a", "c"): -0.9}},
            "impossible",
        ),
        (A, {"sampling": "halton"}, "sampling"),
        (lx.Noise(), {"sampling": "sobol"}, "apply to parameters"),
        (A, {"outputs": {"x": lx.Total("oil")}}, "output 'x'.*no column"),
        (A, {"commit": "oil"}, "commit: no column"),
        (A, {"commit": {"gas": 99}}, "gas cannot be 99"),
        (A, {"tail": 5}, "between 0 and 1"),
    ],
)
def test_bad_input_is_refused_before_any_copy(stated, options, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        lx.study(merit_order(), stated, out=tmp_path / "run.zarr", **options)
    assert not (tmp_path / "run.zarr").exists()


def test_a_table_of_parameters(tmp_path):
    path = tmp_path / "p.csv"
    path.write_text(
        "parameter,low,likely,high,how,block,row,column,times\n"
        "fuel,90%,100%,130%,scales,c,,gas,\n"
        "fuel,,,,add,c,,coal,0.5\n"
        "demand,40,,60,sets,b,demand,,\n"
    )
    assert list(map(repr, lx.read_parameters(path))) == [
        "Parameter('fuel', 'triangular(0.9, 1, 1.3)').scales('c', columns='gas')"
        ".adds('c', columns='coal', times=0.5)",
        "Parameter('demand', 'uniform(40, 60)').sets('b', rows='demand')",
    ]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('p,"gauss(0, 1)",sets,c,gas', "not known"),
        ('p,"normal(0, 1)",doubles,c,gas', "how must be"),
        ('p,"normal(0, 1)",sets,d,gas', "block"),
        ("p,,sets,c,gas", "needs a distribution"),
        ('p,"normal(0, 1)",sets,c,oil', "no column matches 'oil'"),
    ],
)
def test_a_fault_in_the_table_names_its_line(line, words, tmp_path):
    path = tmp_path / "p.csv"
    path.write_text(f"parameter,distribution,how,block,column\n{line}\n")
    with pytest.raises(ValueError, match=rf"(?s)p\.csv, line 2.*{words}"):
        lx.study(merit_order(), lx.read_parameters(path))


def test_two_chains_may_branch_from_one_parameter():
    stem = P("p", "uniform(1, 2)").scales("c", columns=0)
    first, second = stem.adds("b"), stem.sets("upper")
    assert repr(stem).endswith("scales('c', columns=0)")
    assert repr(first) == f"{stem!r}.adds('b')"
    assert repr(second.adds("c")) == f"{stem!r}.sets('upper').adds('c')"


def test_thousands_of_targets_each_move_their_own_number():
    count = 3000
    price = P("price", "uniform(1, 2)")
    for j in range(count):
        price = price.scales("c", columns=j, times=j + 1).adds("c", columns=j, times=-1)
    study = lx.study(echo(count).replace(c=np.ones(count)), price, 5, device="cpu")
    np.testing.assert_allclose(study.instance(2).c, study.inputs["price"][2] * np.arange(count))
