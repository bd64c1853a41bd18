"""Tests the formulas of a workbook that are linear only because a variable is 0 or 1."""

import itertools

import numpy as np
import pytest
import workbooks
from workbooks import save_values, workbook

import lsqlp_xp as lx
from lsqlp_xp.models.model import origin_of

# These are fixtures.
path, read = workbooks.path, workbooks.read
pytestmark = pytest.mark.filterwarnings("error")
# A1:A3 are the binaries a, b and c, and J1 is the continuous y. A4 is a constant, and A5 is blank.
COLUMNS = {
    "A": [0, 0, 0, 1, None, "none"],
    "B": [7, 9, 5, 100, 1000, 10_000],
    "C": ["north", "south", "north", "north"],
    "D": ["=A1", "=1-A2", "=B3*A3"],
    "E": ["=A1=1", "=A2>0.5", "=A3<>1"],
    "F": [1, 0, ">0"],
    "G": [2, "-", None],
    "J": [0, "=1/0", "12"],
}
CELLS = {f"{name}{k}": v for name, cells in COLUMNS.items() for k, v in enumerate(cells, 1)}
BINARY = [("A1:A3", "bin", '"binary"')]
INTEGER = [("A1:A3", "int", '"integer"')]
PLANS = list(itertools.product([0, 1], [0, 1], [0, 1], [0, 2.5]))
FOR_ONE = ["1", '"1"', '"=1"', '">0"', '">=1"', '"<>0"', '">0.5"', "F1", "F3", '">="&F1', "{1}"]
FOR_ZERO = ["0", '"0"', '"=0"', '"<1"', '"<>1"', '"<=0"', "F2", "Z9"]
# Each formula is listed with its value in Python.
LINEAR = {f"SUMIF(A1:A3,{test},B1:B3)": "7*a + 9*b + 5*c" for test in FOR_ONE}
LINEAR |= {f"COUNTIF(A1:A3,{test})": "3 - a - b - c" for test in FOR_ZERO}
LINEAR |= {
    "SUMIF(A1:A6,1,B1)": "7*a + 9*b + 5*c + 100",
    "SUMIF(A:A,0,B:B)": "21 - 7*a - 9*b - 5*c",
    'SUMIF(A1:A6,"<>0",B1:B6)': "7*a + 9*b + 5*c + 11_100",
    'COUNTIF(A1:A3,">=0")+COUNTIF(A1:A3,2)+COUNTIF(A1:A3,"yes")+COUNTIF(A1:A3,TRUE)': "3",
    "SUMIF(A1:A3,1)": "a + b + c",
    "SUMIF(A1:A3,1,G1:G3)": "2*a",
    "SUMIF(A1:A3,1,D1:D3)": "a + 5*c",
    "SUMIF(D1:D3,1,B1:B3)": "7*a + 9*(b == 0)",
    'COUNTIF(D1:D3,">4")': "c",
    "SUMIF(E1:E3,TRUE,B1:B3)+COUNTIF(E1:E3,1)": "7*a + 9*b + 5*(c != 1)",
    'SUMIFS(B1:B4,A1:A4,1,C1:C4,"north")': "7*a + 5*c + 100",
    'SUMIFS(B1:B4,C1:C4,"n*",A1:A4,0,B1:B4,">5")': "7*(a == 0)",
    'COUNTIFS(A1:A3,">0",D1:D3,"<2")': "a + b",
    "SUMPRODUCT(COUNTIF(A1:A3,{0,1}),{2,3})": "6 + a + b + c",
    "IF(A1=1,B1,2)": "7 if a else 2",
    "IF(A1,B1,Z9)+IF(0=A2,3,-1)": "7*a + (-1 if b else 3)",
    "IF(E3,J1+4,J1)": "y if c else y + 4",
    "IF(A1>0,A1*B1,IF(A1=0,2,99))": "7 if a else 2",
    "IF(A1>=0,J1,J2)": "y",
    "IF(IF(A1=1,1,1000)>1,1,0)+IF(IF(A2=1,0,7.3)=0,2,0)": "1 - a + 2*b",
    "SUMPRODUCT(--(A1:A3=1),B1:B3)": "7*a + 9*b + 5*c",
    'SUMPRODUCT((A1:A3=0)*(C1:C3="north")*B1:B3)': "12 - 7*a - 5*c",
    "SUMPRODUCT(IF(A1:A3=1,B1:B3,1))": "3 + 6*a + 8*b + 4*c",
    # Excel passes over TRUE and FALSE in a range.
    "SUM(E1:E3)+SUMPRODUCT(E1:E3,B1:B3)+COUNT(E1:E3)+ISNUMBER(E1)+N(E2)": "b",
}


def book_with(formula, constraints=BINARY, cells=(), **others):
    cells = CELLS | {"K1": f"={formula}", "K2": "=K1+J1"} | dict(cells)
    return workbook(cells, "A1:A3,J1", "K2", 1, constraints, **others)


@pytest.mark.parametrize("formula", LINEAR)
def test_the_model_has_the_formulas_value_for_every_plan(read, formula):
    model = read(book_with(formula))
    for plan in PLANS:
        want = eval(LINEAR[formula], dict(zip("abcy", plan, strict=True)))
        assert model.c @ plan + model.offset == want + plan[3], plan


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("SUMIF(A1,1,J1)", "Plan!A1 decides whether another variable counts.*add the constraint"),
        ("SUMIF(A1:A2,1,A2:A3)", "product is not linear"),
        ("IF(A1=1,J1,0)", "product is not linear"),
        ("IF(A1=1,IF(A2=1,3,0),0)", "product is not linear"),
        ("COUNTIFS(A1:A2,1,A2:A3,1)", "Plan!A1 and Plan!A2 together.*Add a bin variable"),
        ("IF(COUNTIF(A1:A3,1)>1,5,0)", "together"),
        ('COUNTIF(J1,">0")', "Plan!J1, which may take fractions.*add the constraint bin"),
        ("IF(J1+A1>0,5,0)", "Plan!J1, which may take fractions"),
        ("AVERAGEIF(A1:A3,1,B1:B3)", "an average, a minimum or a maximum"),
        ("_xlfn.MAXIFS(B1:B3,A1:A3,1)", "an average, a minimum or a maximum"),
        ("IFERROR(SUMIF(A1,1,J2),0)", "#DIV/0! where the binary variable Plan!A1 is 1"),
        ("SUMIF(A1,1,J3)", "'12' as text"),
        ("IF(A1=1,5)", "where the binary variable Plan!A1 is 0. Make it give a number"),
        ("IF(A1=1,5,1E+30)", "lost in rounding"),
        ("IF(IF(A1=1,0.1,1000)=0.1,1,0)", "rounding could decide"),
        ("SUM(IF(A1=1,B1:B2,B2:B3))", "chooses a whole range"),
        ("IF(AND(E1,E2),1,0)", "not linear"),
        ("MATCH(TRUE,E1:E3,0)", "not linear"),
        ("MYSTERY(E1)", "a variable feeds this formula"),
    ],
)
def test_what_is_not_linear_is_refused(read, formula, message):
    with pytest.raises(ValueError, match=rf"cell Plan![KJ]\d: .*{message}"):
        read(book_with(formula))


@pytest.mark.parametrize(
    ("limits", "option", "is_binary"),
    [
        ([("A1:A3", "<=", 1)], 1, True),
        ([("A1:A3", "<=", "F1"), ("A1:A3", ">=", 0)], 2, True),
        ([("A1:A3", "<=", 1), ("A1", ">=", "A2"), ("J1", "<=", "K1")], 1, True),
        ([("A1:A2", "<=", 1), ("A3", "=", 1)], 1, True),
        ([], 1, False),
        ([("A1:A2", "<=", 1), ("A3", "<=", 2)], 1, False),
        ([("A1:A3", "<=", 1)], 2, False),
        ([("A1:A3", "<=", 1), ("A2", ">=", -1)], 1, False),
        ([("A1:A3", "<=", "J1")], 1, False),
    ],
)
def test_an_integer_is_binary_only_between_0_and_1(read, limits, option, is_binary):
    book = book_with("SUMIF(A1:A3,1,B1:B3)", [*limits, *INTEGER], neg=option)
    if is_binary:
        assert read(book).c.tolist() == [7, 9, 5, 1]
    else:
        with pytest.raises(ValueError, match=r"K1: .*Plan!A\d, which has no fixed limits of 0 and"):
            read(book)


def test_an_integer_whose_limit_varies_is_not_binary(read):
    constraints = [*INTEGER, ("A1:A3", "<=", "F1")]
    origin = origin_of(read(book_with("SUMIF(A1:A3,1,B1:B3)", constraints)))
    assert origin.bind(["B1"]).build(B1=8).c.tolist() == [8, 9, 5, 1]
    with pytest.raises(ValueError, match="Plan!A1, which has no fixed limits"):
        origin.bind(["F1"])
    untested = origin_of(read(book_with("SUM(A1:A3)", constraints)))
    assert untested.bind(["F1"]).build(F1=4).upper.tolist() == [4, 4, 4, np.inf]


@pytest.mark.parametrize(
    ("formula", "is_polynomial", "value"),
    [
        ("SUMIF(A1:A3,1,B1:B3)", True, "p*a + 9*b + 5*c"),
        ('SUMIFS(B1:B3,A1:A3,0,C1:C3,"north")*F1', True, "(p*(1 - a) + 5*(1 - c))*q"),
        ("IF(A1=1,B1,F1)+SUMPRODUCT(--(A1:A2=1),B1:B2)", True, "(2*p if a else q) + 9*b"),
        ('SUMIFS(B1:B3,A1:A3,1,B1:B3,">6")', False, "p*a*(p > 6) + 9*b"),
        ('SUMIFS(B1:B3,B1:B3,">6",A1:A3,1)', False, "p*a*(p > 6) + 9*b"),
        ('COUNTIFS(A1:A2,">="&F1,B1:B2,">6")', False, "(a >= q)*(p > 6) + (b >= q)"),
        ("SUMIF(A1:A2,F1,B1:B2)", False, "p*(a == q) + 9*(b == q)"),
        ("IF(A1*B1>6,F1,2)", False, "q if a*p > 6 else 2"),
    ],
)
def test_copies_keep_the_integers_and_the_formulas_value(read, formula, is_polynomial, value):
    binding = origin_of(read(book_with(formula))).bind(["B1", "F1"])
    assert (binding.monomials is not None) == is_polynomial
    inputs = np.array(list(itertools.product([0, 5.5, 8], [-1, 0, 0.5, 1, 2])))
    many = binding.build_many(inputs)
    for i, (p, q) in enumerate(inputs.tolist()):
        model, nominal = binding.build(B1=p, F1=q), binding.build()
        assert model.integrality.tolist() == [True, True, True, False]
        for plan in PLANS:
            want = eval(value, dict(zip("abcypq", (*plan, p, q), strict=True)))
            assert model.c @ plan + model.offset == want + plan[3], (plan, p, q)
        for name in ("c", "offset"):
            numbers = np.array(getattr(nominal, name)).ravel()
            if name in many:
                numbers[many[name][0]] = many[name][1][i]
            assert numbers.tolist() == np.ravel(getattr(model, name)).tolist(), (p, q)


def van(**others):
    """Returns a knapsack whose best load is worth 16. Its relaxation adds 0.3 of the third item."""
    weights = {"H1": 3, "H2": 4, "H3": 10, "K3": '=SUMIF(A1:A3,">0",H1:H3)'}
    limits = [*BINARY, ("K3", "<=", 10), ("J1", "=", 0)]
    return book_with("SUMIF(A1:A3,1,B1:B3)", limits, weights | others.pop("cells", {}), **others)


def test_a_relaxation_counts_fractions_in_proportion(read):
    model = read(van())
    assert lx.solve(model).x.tolist() == [1, 1, 0, 0]
    study = lx.study(model.relaxed(), lx.Parameter("B3", "uniform(4, 6)"), 10)
    assert study.summary()["model"]["relaxed"] == 3
    np.testing.assert_allclose(study.fun, 16 + 0.3 * study.inputs["B3"])
    with pytest.raises(ValueError, match=r"Ignore Integer Constraints.*not in Excel. Clear"):
        read(van(rlx=1))


@pytest.mark.parametrize(("third", "weight"), [(0, 7), (0.9999999, 17), (0.3, 17), (None, 7)])
def test_saved_values_are_checked_as_excel_calculated_them(path, third, weight):
    book = van(cells={"A1": 1, "A2": 1, "A3": third})
    book.save(path)
    save_values(path, K1=16, K2=16, K3=weight)
    assert lx.solve(lx.read(path)).fun == 16
    book.save(path)
    save_values(path, K1=15, K2=15, K3=weight)
    with pytest.warns(UserWarning, match="K1 was saved as 15, but its formula gives 16,"):
        lx.read(path)
