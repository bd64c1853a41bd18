"""The reader of SMPS, on files written here and by extensive forms of public problems in HiGHS."""

import gzip
import json

import numpy as np
import pytest
from scipy import optimize, sparse
from support import SHARED

import lsqlp_xp as lx
from lsqlp_xp.uncertainty.parameters.spec import UncertaintySpec

CORE = """\
NAME          news
ROWS
 N  COST
 L  CASH
 L  STOCK
 L  DEM*1
COLUMNS
    BUY       COST      3              CASH      1
    BUY       STOCK     -1
    SELL      COST      -5             STOCK     1
    SELL      DEM*1     1
RHS
    B         CASH      100            DEM*1     10
ENDATA
"""
TIME = "TIME other\nPERIODS LP\n    BUY       CASH      ONE\n    SELL      STOCK     TWO\nENDATA\n"
INDEP = "INDEP DISCRETE\n RHS DEM*1 10 0.25\n RHS DEM*1 20 0.75\n"
PUBLIC = SHARED / "data" / "smps"
needs_public = pytest.mark.skipif(not PUBLIC.exists(), reason="needs the shared SMPS files")


@pytest.fixture
def read(tmp_path):
    def read(sections=INDEP, time=TIME, core=CORE):
        for suffix, text in (("cor", core), ("tim", time), ("sto", f"STOCH\n{sections}ENDATA\n")):
            (tmp_path / f"p.{suffix}").write_bytes(text.encode())
        return lx.read_smps(tmp_path / "p.cor")

    return read


def scenarios(problem):
    """Returns the model of every scenario, and their probabilities."""
    source, probabilities = UncertaintySpec(problem.model, problem.uncertainty).enumerated(100)
    study = lx.study(problem.model, source)
    return [study.instance(i) for i in range(len(probabilities))], probabilities


def numbers(problem):
    """Returns each scenario's demand, price, yield and probability."""
    models, probabilities = scenarios(problem)
    return np.array(
        [(m.row_upper[2], m.c[1], m.A[1, 0], p) for m, p in zip(models, probabilities, strict=True)]
    )


def extensive_optimum(problem):
    models, probabilities = scenarios(problem)
    first = len(problem.commit)
    matrices = [sparse.csc_array(model.matrix) for model in models]
    A = sparse.hstack(
        [
            sparse.vstack([A[:, :first] for A in matrices]),
            sparse.block_diag([A[:, first:] for A in matrices]),
        ]
    )
    costs = probabilities[:, None] * [model.c for model in models]
    result = optimize.milp(
        np.append(costs[:, :first].sum(axis=0), costs[:, first:]),
        constraints=(
            A,
            *(np.concatenate([getattr(m, s) for m in models]) for s in ("row_lower", "row_upper")),
        ),
        bounds=[
            np.concatenate(
                [getattr(models[0], s)[:first], *(getattr(m, s)[first:] for m in models)]
            )
            for s in ("lower", "upper")
        ],
    )
    return result.fun


def test_the_newsvendor(read):
    problem = read()
    assert problem.commit == ["BUY"]
    assert extensive_optimum(problem) == pytest.approx(3 * 20 - 5 * (0.25 * 10 + 0.75 * 20))
    study = lx.study(problem.model, problem.uncertainty, 2000, commit={"BUY": 20})
    assert study.fun.mean() == pytest.approx(-27.5, abs=1.5)


@pytest.mark.parametrize(
    ("sections", "want"),
    [
        (
            "INDEP\tDISCRETE\r\n* remark\r\tright\tDEM*1\t.1D2\tTWO\t0.5001\n B DEM*1 20 0.5001\n",
            [(10, -5, -1, 0.5), (20, -5, -1, 0.5)],
        ),
        (
            "BLOCKS DISCRETE\n BL A TWO 0.25\n SELL COST -6\n RHS1 DEM*1 7 CASH 100\n"
            " BL A TWO 0.75\n BUY STOCK -2\n SELL COST -8\n",
            [(7, -6, -1, 0.25), (7, -8, -2, 0.75)],
        ),
        (
            INDEP + "BLOCKS DISCRETE\n BL A TWO 0.5\n SELL COST -6\n BL A TWO 0\n SELL COST 1\n"
            " BL A TWO 0.5\n SELL COST -7\n",
            [(10, -6, -1, 0.125), (10, -7, -1, 0.125), (20, -6, -1, 0.375), (20, -7, -1, 0.375)],
        ),
        (
            "SCENARIOS DISCRETE\n SC S1 'ROOT' 0.5 ONE\n RHS DEM*1 4\n SC S2 S1 0.3 TWO\n"
            " SELL COST -9\n SC S3 S2 0.1 TWO\n BUY STOCK 0\n SC S4 ROOT 0.1 TWO\n",
            [(4, -5, -1, 0.5), (4, -9, -1, 0.3), (4, -9, 0, 0.1), (10, -5, -1, 0.1)],
        ),
        (
            "INDEP DISCRETE ADD\n RHS DEM*1 2 1\nINDEP DISCRETE MULTIPLY\n SELL COST 3 1\n"
            " BUY STOCK 4 1\n",
            [(12, -15, -4, 1)],
        ),
    ],
)
def test_sections(read, sections, want):
    np.testing.assert_allclose(numbers(read(sections)), want)


def test_ranges_bounds_new_entries_and_the_constant(read):
    core = CORE.replace("ENDATA", "RANGES\n    R         DEM*1     4\nENDATA")
    sections = (
        "INDEP DISCRETE\n RHS DEM*1 20 1\n UP BND SELL 9 TWO 1\n RHS COST 6 1\n BUY DEM*1 2 1\n"
    )
    ((model,), _) = scenarios(read(sections, core=core))
    assert (model.row_lower[2], model.row_upper[2]) == (16, 20)
    assert (model.upper[1], model.offset, model.A[2, 0]) == (9, -6, 2)


def test_continuous_distributions(read):
    problem = read("INDEP NORMAL\n RHS DEM*1 50 TWO 9\nINDEP UNIFORM\n SELL COST -6 TWO -4\n")
    summary = lx.study(problem.model, problem.uncertainty, 4).summary()
    assert [p["distribution"] for p in summary["parameters"]] == [
        "normal(50, 3)",
        "uniform(-6, -4)",
    ]


@pytest.mark.parametrize(
    "time",
    [
        "TIME\nPERIODS 2\n BUY COST ONE\n SELL CASH TWO\nENDATA",
        "TIME\nPERIODS EXPLICIT\n A\n B\nROWS\n COST A\n CASH B\nCOLUMNS\n SELL B\n BUY A\nENDATA",
    ],
)
def test_a_first_stage_without_rows(read, time):
    problem = read("INDEP DISCRETE\n RHS CASH 1 0.5\n RHS CASH 2 0.5\n", time)
    assert problem.commit == ["BUY"]
    assert extensive_optimum(problem) == pytest.approx(-2)


def test_names_with_blanks(read):
    sections = "INDEP         DISCRETE\n    RHS       DEM 1     30             TWO       1\n"
    assert numbers(read(sections, core=CORE.replace("DEM*1", "DEM 1")))[0, 0] == 30


@pytest.mark.parametrize(
    ("sections", "time", "message"),
    [
        (INDEP.replace("0.75", "0.752"), TIME, r"sto, line 3: DEM\*1: .* add up to 100.2%"),
        (INDEP, TIME.replace("END", " SELL DEM*1 THREE\nEND"), r"3 stages \(ONE, TWO and THREE\)"),
        (INDEP, TIME.replace("ENDATA", ""), "cut short"),
        (INDEP, TIME.replace("SELL", "SOLD"), "no column 'SOLD'"),
        (INDEP, TIME.replace("BUY ", "SELL"), "must begin at the core's first column"),
        (INDEP.replace("RHS", "SELLS"), TIME, "no column 'SELLS'"),
        (INDEP.replace("DEM*1", "DEMAND"), TIME, "no row 'DEMAND'"),
        (INDEP.replace("DEM*1", "CASH"), TIME, "CASH is a row of the first stage"),
        (INDEP.replace("20", "2,5"), TIME, "'2,5' is not a finite number"),
        (INDEP.replace(" 0.75", ""), TIME, "a value and a probability"),
        (INDEP.replace("DISCRETE", "GAMMA"), TIME, "not supported"),
        (INDEP + "BLOCKS\n BL A TWO 1\n RHS DEM*1 3\n", TIME, "already, on line 3"),
        (INDEP + "CHANCE\n", TIME, "expected one of the sections"),
        ("BLOCKS\n BL A TWO 1\n RHS DEM*1 3 DEM*1 4\n", TIME, "a value twice"),
        ("BLOCKS\n RHS DEM*1 3\n", TIME, "begins with BL"),
        ("SCENARIOS\n SC A B 1 TWO\n", TIME, "parent 'B'"),
        ("", TIME, "no number random"),
    ],
)
def test_refusals(read, sections, time, message):
    with pytest.raises(ValueError, match=message):
        read(sections, time)


def test_finding_the_files(read, tmp_path, cli):
    read()
    stochastic = tmp_path / "p.sto"
    (tmp_path / "p.STOCH.gz").write_bytes(gzip.compress(stochastic.read_bytes()))
    with pytest.raises(ValueError, match="could each be its stochastic file"):
        lx.read_smps(tmp_path / "p.cor")
    stochastic.unlink()
    code, out, errors = cli("study", tmp_path / "p.cor", "--samples", 50, "--json")
    assert code == 0, errors
    assert json.loads(out)["parameters"][0]["range"] == [10, 20]
    (tmp_path / "p.tim").unlink()
    with pytest.raises(FileNotFoundError, match=r"time file p\.tim"):
        lx.read_smps(tmp_path / "p.cor")


@needs_public
@pytest.mark.parametrize("name", ["lands", "lands-blocks", "airl", "pltexpa2-16"])
def test_public_optima(name):
    (entry,) = (e for e in json.loads((PUBLIC / "models.json").read_text()) if e["name"] == name)
    optimum = extensive_optimum(lx.read_smps(PUBLIC / f"{name}.cor"))
    assert optimum == pytest.approx(entry.get("objective", entry["published"]), rel=1e-6)


@needs_public
def test_public_sizes():
    for entry in json.loads((PUBLIC / "models.json").read_text()):
        if "Three stages" in entry.get("note", ""):
            with pytest.raises(ValueError, match="3 stages"):
                lx.read_smps(PUBLIC / f"{entry['name']}.cor")
            continue
        problem = lx.read_smps(PUBLIC / f"{entry['name']}.cor")
        spec = UncertaintySpec(problem.model, problem.uncertainty)
        counts = [float(len(each.outcomes.values)) for each in spec.distributions if each.is_first]
        assert np.prod(counts) == pytest.approx(entry["scenarios"]), entry["name"]
        if "stage1" in entry:
            assert len(problem.commit) == entry["stage1"]["columns"]
