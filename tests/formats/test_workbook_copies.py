"""Every copy of a workbook is the model that it gives with the values typed in."""

import concurrent.futures
import itertools
import math
import random

import numpy as np
import pytest
import workbooks
from openpyxl.worksheet.formula import ArrayFormula
from workbooks import workbook

import lsqlp_xp as lx
from lsqlp_xp.formats.workbook.evaluation import FUNCTIONS
from lsqlp_xp.formats.workbook.varying import PerCopy, Selection
from lsqlp_xp.models.model import origin_of

P = lx.Parameter
# These are fixtures.
path, read = workbooks.path, workbooks.read
ARRAYS = ("c", "A", "row_lower", "row_upper", "lower", "upper", "offset")
# A1 and B1 are the variables, and A2, B2 and C2 vary. Row 2 is also the start of a table.
VARIED = ["A2", "B2", "C2"]
CELLS = {"A1": 0, "B1": 0, "A2": 2, "B2": 3, "C2": 5, "A3": 1, "B3": 4, "C3": 6}
CELLS |= {"E1": -9, "E2": 1, "E3": 2.5, "E4": 4, "F1": "low", "F2": "mid", "F3": "x", "F4": "top"}
CELLS |= {"G1": 7, "G2": "=2*A2", "G3": "=MAX(B2,3)", "G4": "=C2*B2"}
CELLS |= {"H1": '=IF(A2>2,"",B2)', "H2": "=1/(B2-1)", "H3": "=A2>B2", "H4": '=">="&A2'}
CELLS |= {"I1": '=IF(C2>1,"mid","top")', "I2": "=IF(A2>1,A1,0)", "I3": "=VLOOKUP(A2,E2:G4,3,0)"}
NAMES = {"price": "Plan!$A$2", "twice": "2*price", "capped": "MIN(price,3)"}

a, b, c = (0,), (1,), (2,)
POLYNOMIALS = {
    "A2*B2-C2/4+5%": [a + b, c],
    "(A2+1)^2*POWER(B2,1)": [a + a + b, a + b, b],
    "twice+SUM(A2:C3)+AVERAGE(B2:B3)": [a, b, c],
    "PRODUCT(A2:C2)": [a + b + c],
    "SUMPRODUCT(A2:B2,A1:B1,B2:C2)": [a + b, b + c],
    "MMULT(A2:B2,TRANSPOSE(A1:B1))": [a, b],
    "VLOOKUP(1,E1:G4,3)": [a],
    'VLOOKUP("top",F1:G4,2,0)': [b + c],
    "LOOKUP(1,E1:G4)": [a],
    '_xlfn.XLOOKUP("mid",F1:F4,G1:G4,G3)': [a],
    "INDEX(G1:G4*2,2)+OFFSET(A1,1,2)+CHOOSE(1,B2,G3)": [a, b, c],
    'INDIRECT("B2")+MATCH(7,G1:G4,0)': [b],
    'SUMIF(F1:F4,"<>x",G1:G4)': [a, b + c],
    'SUMIF(A2:C2,"word",A3:C3)+COUNTIF(A2:C2,"<>")*A2': [a],
    "SUMPRODUCT(IF(E1:E4=1,G1:G4,0))": [a],
    "IF(A3>0,A2,G3)+IFERROR(B2*2,0)": [a, b],
    'IF(A2="",0,A2)+ISNUMBER(B2)+COUNT(A2:C2)+N(C2)': [a, c],
    "_xlfn.LET(_xlpm.u,G3,_xlpm.v,A2,_xlpm.v*2)": [a],
    "NPV(0.1,A2:B2)+PMT(0.05,10,C2)": [a, b, c],
    "SUBTOTAL(9,A2:A3)+MAX(A3:C3)+MIN(B2)+0*C2": [a, b],
}
OTHERS = [
    *("1/A2", "A2/B2", "A1/A2", "A2^0", "A2^0.5", "A2^-1", "2^A2", "A2^B2", "A2^7", "capped"),
    *("MAX(A2,B2,1)", "MIN(A2:C3)", "ABS(A2)", "SIGN(A2)", "INT(A2)", "MOD(A2,B2)", "G3", "H2"),
    *("ROUND(A2,1)", "ROUND(A2*100,-1)", "ROUND(A2,B2)", "ROUNDUP(A2*1.1,1)", "TRUNC(A2*0.7,2)"),
    *("CEILING(A2,0.5)", "FLOOR(A2,B2)", "EXP(A2)", "LN(A2)", "LOG(A2,B2)", "SQRT(A2)", "SIN(A2)"),
    *("PMT(A2/100,10,-100)", "PV(0.1,A2,B2)", "NPV(A2,A3:C3)", "FV(A2,B2,1,C2,A2>1)"),
    *("IF(A2>B2,A1,2*B1)", "IF(A2,1,2)", "(A2=2)*A1", "(A2*0.1+0.2>=0.3)*5", "H3*2", "I2*B2"),
    *("IF(AND(A2>1,OR(B2<2,NOT(C2))),1,C2)", "_xlfn.IFS(A2>3,1,A2>0,B1)", "CHOOSE(A2,1,A1,B2)"),
    *("IFERROR(1/A2,7)", "IFERROR(SQRT(A2),B2)", "IFERROR(H2,0)", "_xlfn.IFNA(H2+I3,9)"),
    *("ISERROR(LN(A2))*1", "ISNUMBER(H1)*1", "ISNA(SUM(H2,I3,NA()))*1", "IFERROR(EXP(A2*200),1)"),
    *("VLOOKUP(A2,E1:G4,3)", "VLOOKUP(A2,E1:G4,3,FALSE)", "VLOOKUP(I1,F1:G4,2,0)", "I3"),
    *(
        "VLOOKUP(1,E1:G4,A2)",
        "HLOOKUP(3,A2:C3,2)",
        "LOOKUP(B2,E1:E4,G1:G4)",
        "MATCH(B2-1,A2:C2,-1)",
    ),
    *("_xlfn.XLOOKUP(A2,E1:E4,G1:G4,B2)", "_xlfn.XLOOKUP(A2,E1:E4,G1:G4,0,-1)", "MATCH(2,A2:C2,0)"),
    *("_xlfn.XLOOKUP(3,A2:C2,A3:C3,0,1)", "INDEX(G1:G4,A2)", "SUM(OFFSET(G1,0,0,A2))"),
    *('INDIRECT("G"&INT(A2))', "SUM(G1:INDEX(G1:G4,B2))", "SUM(IF(A2>1,A3:C3,G1:G2))"),
    *('SUMIF(A2:B2,">2",A1:B1)', 'SUMIF(E1:E4,"<"&A2,G1:G4)', "SUMIF(E1:E4,H4)", "SUMIF(E1:E4,A2)"),
    *('COUNTIFS(A2:C2,">1",A3:C3,"<>"&B2)', 'AVERAGEIF(A2:C2,">2")', "SUMIF(F1:F4,I1,G1:G4)"),
    *('_xlfn.MAXIFS(A3:C3,A2:C2,"<3")', "SUM(H1,1)", "SUM(H1:H2)", "AVERAGE(G1:H1)", "MIN(H1:H1)"),
    *("PRODUCT(H1:H1)", "COUNT(H1:H4)", "STDEV(A2:C2)", "SUBTOTAL(A2,A3:C3)", "NPV(0.1,G1:H2)"),
    *(
        "SUMPRODUCT(--(A2:B2>2),A1:B1)",
        "SUMPRODUCT(IF(A2:C2>2,A2:C2,0))",
        "SUMPRODUCT(G1:H1,A1:B1)",
    ),
    *("SUMPRODUCT(1/A2:C2)", "SUMPRODUCT(IF(A2>1,A3:B3,A2:B2)*A1:B1)", "SUM(J1:J2)"),
    *('LEN(A2&"")', "VALUE(LEFT(B2,1))", "LEN(H4)", "MONTH(45700+20*A2)", "DATE(2025,A2,B2)"),
    *("IF(A2>4,A1*B1,A1)", "A1*((A2-1)*B1+1)", "IF(A2>4,MYSTERY(1),A1)"),
]


def book_with(formula, constraints=(("K2", "<=", 9),), **cells):
    """Returns a workbook in which the formula is a part of a row and of the objective."""
    cells = CELLS | {"K1": f"={formula}", "K2": "=K1+B1", "K3": "=A1-2*K1"} | cells
    cells["J1"] = ArrayFormula("J1:J2", "=IF(A2>1,E1:E2,B2*G1:G2)")
    return workbook(cells, "A1:B1", "K3", 1, constraints, names=NAMES)


def some_values(count):
    """Returns copies, half of which sit on the round numbers where formulas jump or fail."""
    rng = np.random.default_rng(0)
    values = rng.uniform(-1, 5, (count, 3))
    values[::2] = rng.choice([-1, 0, 0.15, 1, 2, 2.5, 3, 4, 5], values[::2].shape)
    return values


def compare(binding, values, names=VARIED):
    """Asserts that `build_many` equals `build`. Counts the copies that it gave or left open."""
    nominal = binding.build()
    many = binding.build_many(values)
    given = left_open = 0
    for i, row in enumerate(values):
        is_open = any(np.isnan(numbers[i]).any() for _, numbers in many.values())
        try:
            model = binding.build(**dict(zip(names, row, strict=True)))
        except ValueError:
            assert is_open, row
            continue
        assert (model.row_names, model.shape) == (nominal.row_names, nominal.shape)
        given += not is_open
        left_open += is_open
        for name in () if is_open else ARRAYS:
            got = np.array(getattr(nominal, name)).ravel()
            if name in many:
                got[many[name][0]] = many[name][1][i]
            assert got.tolist() == np.ravel(getattr(model, name)).tolist(), (name, row)
    return given, left_open


@pytest.mark.parametrize("formula", POLYNOMIALS)
def test_a_polynomial_is_recognised_with_its_monomials(read, formula):
    binding = origin_of(read(book_with(formula))).bind(VARIED)
    assert binding.monomials == {(), *POLYNOMIALS[formula]}
    assert compare(binding, some_values(20)) == (20, 0)


@pytest.mark.parametrize("formula", OTHERS)
@pytest.mark.slow
def test_any_other_formula_is_worked_out_on_arrays(read, formula):
    binding = origin_of(read(book_with(formula, A2=1, B2=2))).bind(VARIED)
    assert binding.monomials is None
    given, left_open = compare(binding, some_values(240))
    assert given > 5
    assert left_open == 0


def random_formula(rng, depth):
    leaves = [*VARIED, *VARIED, "A2:C2", "A3:C3", "E1:G4", "H1:H4", "E1:E4", "G1:G4", "1", "0", "2"]
    leaves += ["H1", "H2", "H3", "H4", "I1", "I2", "I3", "G3", "J2", "Z9", "A1", '"mid"', '">2"']
    if not depth or rng.random() < 0.2:
        return rng.choice(leaves)
    if rng.random() < 0.35:
        sign = rng.choice([*"++--**/^&<=", ">=", "<>"])
        return f"({random_formula(rng, depth - 1)}{sign}{random_formula(rng, depth - 1)})"
    name = rng.choice([*FUNCTIONS, *["IF", "IFERROR", "SUM", "SUMPRODUCT"] * 5])
    count = rng.choice([k for k in range(6) if FUNCTIONS[name].kinds_for(k) is not None][:3])
    return f"{name}({','.join(random_formula(rng, depth - 1) for _ in range(count))})"


def check_polynomial(binding):
    """Asserts that the monomials fit the copies, round values included."""
    values = some_values(4 * len(binding.monomials) + 20)
    basis = np.array([[math.prod(row[list(term)]) for term in binding.monomials] for row in values])
    for _, numbers in binding.build_many(values).values():
        fitted = basis @ np.linalg.lstsq(basis, numbers)[0]
        assert fitted == pytest.approx(numbers, abs=1e-9 * np.abs(numbers).max())


@pytest.mark.slow
def test_random_formulas(read):
    rng = random.Random(0)
    given = left_open = polynomials = 0
    for _ in range(300):
        formula = f"IFERROR(0+{random_formula(rng, 3)},-7)"
        try:
            binding = origin_of(read(book_with(formula))).bind(VARIED)
        except ValueError:
            continue
        try:
            counts = compare(binding, some_values(16))
            if binding.monomials:
                check_polynomial(binding)
        except Exception as error:
            raise AssertionError(formula) from error
        given, left_open = given + counts[0], left_open + counts[1]
        polynomials += bool(binding.monomials)
    assert given > 3000 > 50 * left_open
    assert polynomials > 30


def test_fifteen_digits_on_arrays():
    rng = np.random.default_rng(0)
    tens = 10.0 ** np.arange(-30, 30)
    ties = (rng.integers(10**14, 10**15, 5000) + 0.5) / 10.0 ** rng.integers(0, 23, 5000)
    spread = rng.normal(size=20_000) * 10 ** rng.uniform(-12, 18, 20_000)
    values = np.concatenate(
        [[0], tens, ties, spread, *(tens * (1 + k * 2e-16) for k in range(-40, 40))]
    )
    with np.errstate(all="ignore"):
        rounded = PerCopy(values, Selection(len(values))).rounded.array
    assert rounded.tolist() == [float(f"{value:.15g}") for value in values]


@pytest.mark.parametrize("function", ["ROUND", "ROUNDUP", "ROUNDDOWN"])
def test_rounding_on_arrays_near_its_jumps(read, function):
    binding = origin_of(read(book_with(f"{function}(A2*C2,B2)"))).bind(VARIED)
    values = itertools.product(
        [2.675, -1.005, 0.3, 25, 1e13 + 0.5], range(-2, 5), [1, 0.1, 1 - 1e-15]
    )
    assert compare(binding, np.array(list(values))) == (105, 0)


def test_independent_choices_do_not_multiply_the_work(read, monkeypatch):
    """With a group for each pattern of the 60 choices, the copies would run out of steps."""
    monkeypatch.setattr("lsqlp_xp.formats.workbook.calculation.MOST_STEPS", 20_000)
    rows = [[0, 1, f'=IF(B{k}>1,A{k}*B{k},"")'] for k in range(1, 21)]
    rows[0] += ['=SUM(C1:C20)+SUMIF(B1:B20,">0.5",A1:A20)+SUMPRODUCT((B1:B20<1.5)*A1:A20)']
    names = [f"B{k}" for k in range(1, 21)]
    values = np.random.default_rng(0).uniform(0, 2, (2000, 20))
    many = origin_of(read(workbook(rows, "A1:A20", "D1", 2))).bind(names).build_many(values)
    assert many["c"][1] == pytest.approx(values * (values > 1) + (values > 0.5) + (values < 1.5))


def test_a_group_for_each_copy(read):
    binding = origin_of(read(book_with('(A2&"")*(A1*B2+C2)'))).bind(VARIED)
    assert compare(binding, some_values(600)) == (600, 0)


def test_several_limits_on_one_cell_stay_polynomials(read):
    limits = [("A1", "<=", "A2"), ("A1", "<=", "B2"), ("K2", "<=", "C2"), ("K2", "<=", 3)]
    limits += [("K2", ">=", "-A2"), ("B1", ">=", "A2*A1-5")]
    model = read(book_with("0", limits))
    binding = origin_of(model).bind(VARIED)
    assert binding.monomials == {(), a, b, c}
    assert compare(binding, some_values(20) + 0.01) == (20, 0)
    study = lx.study(model, [P("A2", "uniform(1, 2.5)"), P("B2", "uniform(1, 2.5)")], 100)
    assert study.fun == pytest.approx(np.minimum(study.inputs["A2"], study.inputs["B2"]))


@pytest.mark.parametrize(
    ("limit", "fitting"),
    [
        (("A1", "<=", "IF(A2>3,B1,4)"), [0, 1]),
        (("A1", "<=", "IF(A2>1,B1,4)"), [0, 1, 2]),
        (("A1", ">=", "IF(A2>1,B1,4)"), [0, 1, 2]),
        (("A1", ">=", "IF(A2>1,B1,-4)"), [1, 2]),
    ],
)
def test_a_limit_that_is_a_bound_in_some_copies_only(read, limit, fitting):
    binding = origin_of(read(book_with("0", [limit]))).bind(["A2"])
    values = np.array([[0.0], [2], [4]])
    assert compare(binding, values, ["A2"]) == (len(fitting), 0)
    for value in np.delete(values, fitting):
        with pytest.raises(ValueError, match=r"constraint 1 .*Put the difference"):
            binding.build(A2=value)


def test_a_parameter_cannot_change_which_cells_are_constrained(read):
    model = read(book_with("0", [("OFFSET(A1,0,0,1,A2)", "<=", "B2")]))
    assert origin_of(model).bind(["B2"]).monomials == {(), a}
    with pytest.raises(ValueError, match=r"constraint 1 .*a parameter can change it"):
        lx.study(model, P("A2", "uniform(1, 2.9)"), 10)


def test_a_blank_cell_below_all_others_reaches_a_whole_column(read):
    model = read(book_with("0", [("A1", "<=", "K5")], K5="=AVERAGE(C:C)"))
    study = lx.study(model, P("C99", "uniform(1, 2)"), 20)
    assert study.fun == pytest.approx((11 + study.inputs["C99"]) / 3)


def test_a_band_in_a_lookup(read):
    cells = {"A1": 0, "C1": 1000, "A2": "=A1*VLOOKUP(C1,E1:F3,2)", "A3": "=C1/10"}
    cells |= {"E1": 0, "F1": 5, "E2": 1050, "F2": -1, "E3": 1075, "F3": 5}
    model = read(workbook(cells, "A1", "A2", 1, [("A1", "<=", "A3")]))
    study = lx.study(model, P("C1", "uniform(800, 1400)"))
    demand = study.inputs["C1"]
    assert study.fun == pytest.approx(np.where((demand >= 1050) & (demand < 1075), 0, demand / 2))
    assert not lx.sweep(model, P("C1", "uniform(800, 1400)")).exact
    assert lx.sweep(model, P("F1", "uniform(-1, 6)")).exact


def test_a_copy_with_an_error_names_its_cell(read):
    model = read(book_with("SQRT(A2)", [("A1", "<=", 1)]))
    with pytest.raises(ValueError, match=r"A2=-.*cell Plan!K1: it gives #NUM!"):
        lx.study(model, P("A2", "normal(3, 1)"), 5000)


def test_threads_share_a_binding(read):
    binding = origin_of(read(book_with("IF(A2>B2,G3,SUMIF(E1:E4,H4))*A1+ROUND(C2,1)"))).bind(VARIED)
    parts = np.split(some_values(320), 8)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda part: compare(binding, part), parts)) == [(40, 0)] * 8


def test_each_cell_of_a_range_varies(path, cli):
    rows = [[2, 3], [10, 20], [0, 0], ["=SUMPRODUCT(A1:B1,A3:B3)"]]
    workbook(rows, "A3:B3", "A4", 2, [("A3:B3", ">=", "A2:B2")]).save(path)
    study = lx.study(lx.read(path), lx.Parameter("A2:B2", "uniform(5, 9)", each=True), 50)
    assert study.inputs["A2:B2"].shape == (50, 2)
    np.testing.assert_allclose(study.fun, study.inputs["A2:B2"] @ [2, 3])

    (sales := path.with_name("sales.csv")).write_text("month,north,south\nJan,1,5\nFeb,4,1\n")
    for text, want in [("choice(1, 2)", {5, 7, 8, 10}), (f"history({sales})", {11, 17})]:
        out = path.with_name(f"{len(want)}.zarr")
        code, _, errors = cli(
            "study", path, "--vary", f"A2:B2={text}", "--samples", 80, "--out", out
        )
        assert code == 0, errors
        assert set(lx.load(out).fun.round(9)) == want
    code, _, errors = cli("study", path, "--vary", f"A1:B2=history({sales})")
    assert code
    assert "4 cells, but the history has 2 columns" in " ".join(errors.split())
