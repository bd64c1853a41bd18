"""A workbook is read as Excel reads it, or is refused where the file does not settle that."""

import datetime
import itertools
import zipfile

import numpy as np
import pytest
import workbooks
from openpyxl.utils.datetime import MAC_EPOCH
from openpyxl.worksheet.formula import DataTableFormula
from openpyxl.worksheet.table import Table
from workbooks import edit, fill, save_values, set_up, workbook

import lsqlp_xp as lx

P = lx.Parameter
# These are fixtures.
path, read = workbooks.path, workbooks.read
MAX, MIN = 1, 2


def optimum(model):
    return float(lx.solve(model).fun)


def with_constant(formula, cells=(), **others):
    """Returns a workbook in which the formula is the objective's constant."""
    return workbook(
        {"Z1": 0, "Z2": "=Z1+Z3", "Z3": f"={formula}"} | dict(cells), "Z1", "Z2", MIN, **others
    )


def schedule(criterion, keys=None):
    """Returns a workbook whose objective sums the variables whose keys meet the criterion."""
    keys = keys or [datetime.date(2025, month, 15) for month in (1, 2, 3)]
    rows = [[key, 0] for key in keys]
    rows[0] += [f"=0*B1+SUMIF(A1:A3,{criterion},B1:B3)"]
    return workbook(rows, "B1:B3", "C1", MIN)


@pytest.mark.parametrize("epoch", [None, MAC_EPOCH])
@pytest.mark.parametrize(
    "criterion",
    [
        *('">=2025-02-01"', '">=2/13/2025"', '">=13/2/2025"', '">=13.02.2025"', '">= 2025/2/1"'),
        *('">=1-Feb-2025"', '">=Feb 1, 2025"', '">=1 February 25"', '">=February 2025"'),
        *('">2/2/2025"', '">=2/13/25"', '">2025-02-14 11:30 PM"', '"<>2025-01-15"'),
        *('">="&DATE(2025,2,1)', '">"&EOMONTH(A1,0)', '">="&DATEVALUE("2025-02-15")', '">"&A1'),
    ],
)
def test_a_date_in_a_criterion(read, criterion, epoch):
    book = schedule(criterion)
    book.epoch = epoch or book.epoch
    assert read(book).c.tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("criterion", "keys"),
    [
        ('">5%"', [0.05, 0.06, 1]),
        ('">$1,000"', [1000, 1001, 2000]),
        ('">=1,000.50"', [1000, 1000.5, 2000]),
        ('">"&1.125', [1.125, 1.126, 2]),
        ('">5 €"', [5, 6, 7]),
        ('"<-$5"', [-5, -6, -7]),
        ('">8:30"', [datetime.time(8, 30), datetime.time(9), datetime.time(17)]),
        ('"1-2"', ["3-4", "1-2", "1-2"]),
        ('"Feb 2025"', ["Jan 2025", "Feb 2025", datetime.date(2025, 2, 1)]),
        ('">B1"', ["A7", "B2", "C1"]),
    ],
)
def test_other_criteria_that_have_one_reading(read, criterion, keys):
    assert read(schedule(criterion, keys)).c.tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    "criterion",
    [
        *(">=2/1/2025", "01.02.2025", ">=1-Feb", ">2/13", ">1/13/40", ">=1 févr. 2025", "<>3/2/25"),
        *(">1,000", ">1.000", ">1.125", "<-1.500", ">1,5", ">€1,000", ">5 kr", ">=2025-02-30"),
    ],
)
def test_a_criterion_that_depends_on_the_region_is_refused(read, criterion):
    with pytest.raises(ValueError, match=r"cell Plan!C1: .*regional settings.*2025-02-01"):
        read(schedule(f'"{criterion}"'))


@pytest.mark.parametrize(
    ("text", "want"),
    [
        *[("12%", 0.12), ("$1,200.50", 1200.5), ("(5)", -5), ("1.234,5 €", 1234.5), ("£3", 3)],
        *[("1,234,567", 1234567), ("2025-02-01", 45689), ("6:00 PM", 0.75), ("1 1/2", 1.5)],
        *[("1.1250", 1.125), ("0.125", 0.125), ("five", -1), ("2025-02-30", -1), ("5 kg", -1)],
    ],
)
def test_a_text_in_arithmetic(read, text, want):
    assert read(with_constant("IFERROR(A1*1,-1)", {"A1": text})).offset == want


@pytest.mark.parametrize(
    ("formula", "text", "message"),
    [
        ("A1*1", "1,200", "regional settings"),
        ("A1*1", "1.125", "regional settings"),
        ("VALUE(A1)", "3/4/2025", "regional settings"),
        ("DATEVALUE(A1)", "3/4/2025", "regional settings"),
        ("SUM(A1:A2)", "12", "as text, which a sum passes over"),
        ("SUM(A1:A2)", "$1,200", "as text, which a sum passes over"),
        ("SUMPRODUCT(A1:A2,A2:A3)", "two", "the text 'two' where a number belongs"),
    ],
)
def test_iferror_hides_no_doubt(read, formula, text, message):
    with pytest.raises(ValueError, match=f"cell Plan!A1: .*{message}"):
        read(with_constant(f"IFERROR({formula},0)", {"A1": text, "A2": 1}))


def with_hidden_row(formula):
    """Returns a workbook in which row 6 is hidden, and row 8 is a subtotal."""
    cells = {"A4": "amount", "A5": 1, "A6": 20, "A7": '=300+0*LEN("SUBTOTAL(")'}
    book = with_constant(formula, cells | {"A8": "=2*SUBTOTAL(9,A5:A7)"})
    book.active.row_dimensions[6].hidden = True
    return book


@pytest.mark.parametrize(
    ("code", "by_hand", "filtered"),
    [(9, 321, 301), (109, 301, 301), (1, 107, 150.5), (101, 150.5, 150.5), (2, 3, 2), (103, 3, 3)],
)
def test_subtotal_and_hidden_rows(read, code, by_hand, filtered):
    book = with_hidden_row(f"SUBTOTAL({code},A4:A8)")
    book.active.auto_filter.ref = "A4:A7"
    assert read(book).offset == by_hand
    book.active.auto_filter.add_filter_column(0, ["1", "300"])
    assert read(book).offset == filtered


def test_subtotal_and_the_filter_of_a_table(read):
    book = with_hidden_row("SUBTOTAL(9,Stock[amount])+1000*SUM(A5:A7)")
    book.active.add_table(table := Table(displayName="Stock", ref="A4:A7"))
    assert read(book).offset == 321_321
    table.autoFilter.add_filter_column(0, ["1", "300"])
    assert read(book).offset == 321_301


def test_subtotal_and_a_hidden_row_beside_a_filter(read):
    book = with_hidden_row("SUBTOTAL(9,A5:A7)")
    book.active.auto_filter.ref = "C10:C12"
    book.active.auto_filter.add_filter_column(0, ["1"])
    with pytest.raises(ValueError, match=r"cell Plan!Z3: row 6 is hidden .*SUBTOTAL\(109"):
        read(book)


def test_subtotal_109_leaves_out_a_hidden_variable(read):
    cells = {"C5": "=3*B5", "C6": "=9*B6", "A2": "=SUBTOTAL(109,C5:C6)", "A3": "=B5+B6"}
    book = workbook(cells, "B5:B6", "A2", MAX, [("A3", "<=", 10)])
    book.active.row_dimensions[6].hidden = True
    assert optimum(read(book)) == pytest.approx(30)


def test_subtotal_of_a_deleted_range(read):
    with pytest.raises(ValueError, match="cell Plan!Z3: it gives #REF!"):
        read(with_constant("SUBTOTAL(9,A1:A2,#REF!)"))


def without_option(*limits):
    cells = {"A1": 0, "B1": 0, "A2": "=2*A1+5*B1", "A3": "=A1+B1", "A4": "=A1", "A5": 0}
    return workbook(
        cells, "A1:B1", "A2", MIN, [("A3", ">=", 10), ("A4", "<=", 15), *limits], neg=None
    )


@pytest.mark.parametrize("limits", [[], [("A1", ">=", 0)], [("A1", ">=", 0), ("B1", ">=", "A1-1")]])
def test_a_missing_non_negative_option_is_not_guessed(read, limits):
    with pytest.raises(ValueError, match=r"whether Plan![AB]1 may be negative\. Open Solver"):
        read(without_option(*limits))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("limits", "want"),
    [
        ([("A1:B1", ">=", 0)], 20),
        ([("A1:B1", ">=", -1)], 17),
        ([("A1", ">=", 0), ("B1", "bin", 0)], 20),
        ([("A5", "<=", "B1"), ("A4", ">=", "B1")], 20),
    ],
)
def test_a_missing_option_that_makes_no_difference(read, limits, want):
    assert optimum(read(without_option(*limits)).relaxed()) == pytest.approx(want)


def test_a_missing_option_that_makes_a_difference_to_a_copy(read):
    model = read(without_option(("A4", ">=", 0), ("A5", "<=", "B1")))
    with pytest.raises(ValueError, match="whether Plan!B1 may be negative"):
        lx.study(model, P("A5", "uniform(-1, 1)"), 20)


@pytest.mark.parametrize(
    ("limits", "want"),
    [
        ([("A1", "=", -3), ("A1:B1", "<=", 10)], 15),
        ([("A1", ">=", -3), ("A1", "=", -2), ("A1:B1", "<=", 10), ("B1", "<=", 4)], 2),
        ([("A1", "bin", 0), ("A1", ">=", -3), ("A1:B1", "<=", 10), ("B1", "int", 0)], 35),
    ],
)
def test_the_order_of_constraints_does_not_matter(read, limits, want):
    bounds = set()
    for order in itertools.permutations(limits):
        model = read(workbook({"A2": "=5*A1+3*B1"}, "A1:B1", "A2", MAX, order)).relaxed()
        assert optimum(model) == pytest.approx(want)
        bounds.add((*model.lower, *model.upper))
    assert len(bounds) == 1


@pytest.mark.parametrize("goal", [MAX, MIN, 3])
@pytest.mark.parametrize("content", [None, 93.5, "=SUM(C1:C2)", ""])
def test_an_objective_that_no_variable_feeds_is_refused(read, content, goal):
    with pytest.raises(ValueError, match=r"cell Plan!D7: .*no variable cell feeds it"):
        read(workbook({"D7": content, "C1": 4}, "A1:B1", "D7", goal, val=0))


def test_an_objective_whose_costs_are_blank(read):
    assert read(workbook({"D7": "=SUMPRODUCT(A1:B1,A2:B2)"}, "A1:B1", "D7", MIN)).c.tolist() == [
        0,
        0,
    ]


def routes(*limits, **others):
    cells = {"B1": 4, "C1": "x", "D1": 6, "E1": "=SUMPRODUCT(B1:D1,B2:D2)", "E2": "=SUM(B2:D2)"}
    cells |= {"B3": 7, "C3": 0, "D3": 99, "E3": "=SUMPRODUCT(--ISTEXT(B1:D1),B2:D2)"}
    return workbook(
        cells, "B2:D2", "E1", MIN, [("E2", "=", 10), ("B2", "<=", 7), *limits], **others
    )


@pytest.mark.parametrize(
    "limit", [("C2", "=", 0), ("C2", "<=", 0), ("B2:D2", "<=", "B3:D3"), ("E3", "=", 0)]
)
def test_a_word_marks_a_route_that_is_held_at_zero(read, limit):
    model = read(routes(limit))
    assert optimum(model) == pytest.approx(46)
    study = lx.study(model, P("B1", "uniform(3, 5)"), 20)
    assert study.fun == pytest.approx(7 * study.inputs["B1"] + 18)


@pytest.mark.parametrize(
    ("limits", "option"),
    [([], 1), ([("C2", "<=", 1)], 1), ([("C2", "<=", 0)], 2), ([("C2", "=", 1)], 1)],
)
def test_a_word_makes_no_route_free(read, limits, option):
    with pytest.raises(ValueError, match=r"cell Plan!C1: .*'x'.*add the constraint C2 = 0"):
        read(routes(*limits, neg=option))


def test_a_parameter_opens_no_route_that_has_a_word(read):
    with pytest.raises(ValueError, match=r"cell Plan!C1: .*'x'"):
        lx.study(read(routes(("C2", "<=", "C3"))), P("C3", "uniform(0, 5)"), 20)


def test_a_hidden_sheet_with_an_old_model(read):
    book = workbook({"A2": "=2*A1"}, "A1", "A2", MIN, title="Old")
    book.active.sheet_state = "hidden"
    fill(book.create_sheet("New"), {"A2": "=5*A1"})
    book.active = 1
    with pytest.raises(ValueError, match=r"only the hidden sheet 'Old' .*--sheet"):
        read(book)
    set_up(book["New"], "A1", "A2", MIN)
    assert (read(book).c.tolist(), read(book, sheet="Old").c.tolist()) == ([5], [2])


@pytest.fixture
def calculated(path):
    def save(formula, options="", cells=(), names=None, **values):
        """Saves 6 as the value of the formula, which is the cost of the one variable."""
        cells = {
            "A1": 2,
            "A2": 3,
            "A3": 1,
            "B1": formula,
            "B2": "=B1*A1+A3",
            "B3": "=A1*A2",
        } | dict(cells)
        workbook(cells, "A1", "B2", MAX, [("B3", "<=", 9)], names=names).save(path)
        edit(path, "<calcPr[^>]*>", f'<calcPr calcId="191029" {options}/>', "xl/workbook.xml")
        save_values(path, **{"B1": 6, "B2": 13, "B3": 6} | values)
        return path

    return save


@pytest.mark.parametrize("formula", ["=MYPRICE(A2)", "=MEDIAN(OFFSET(A2,0,0))"])
def test_a_saved_value_that_is_up_to_date(calculated, formula):
    with pytest.warns(UserWarning, match="B1: .* is not supported, so its saved value is used"):
        model = lx.read(calculated(formula))
    study = lx.study(model, P("A3", "uniform(0, 1)"), 10)
    np.testing.assert_allclose(study.fun, 18 + study.inputs["A3"])


@pytest.mark.parametrize("formula", ["=MYPRICE(A2)", "=MEDIAN(A2)"])
@pytest.mark.parametrize(
    ("options", "values", "cause"),
    [
        ('calcMode="manual"', {}, "manual calculation"),
        ('fullCalcOnLoad="1"', {}, "marked to be recalculated"),
        ('calcCompleted="0"', {}, "marked to be recalculated"),
        ("", {"B3": 17}, "B3 was saved as 17, but its formula gives 6"),
        ("", {"B1": 0, "B2": 0, "B3": 0}, "was saved as 0"),
    ],
)
def test_a_saved_value_that_may_be_stale(calculated, formula, options, values, cause):
    with pytest.raises(
        ValueError, match=f"cell Plan!B1: .*may be stale, since .*{cause}.*type the"
    ):
        lx.read(calculated(formula, options, **values))


@pytest.mark.parametrize(
    "formula",
    [
        *("=[1]Prices!A1", "='[1]Our prices'!$A$1", "=[1]!price", "=SUM([1]!Stock[price])"),
        *("=linked", "=IFERROR([1]Prices!A1,6)", "=MEDIAN([1]Prices!A1:A3)", "=MEDIAN(linked)"),
        *("=[1]!MYPRICE(A2)", '=IFERROR(INDIRECT("[Prices.xlsx]Prices!A1"),6)'),
    ],
)
def test_a_link_to_another_workbook_is_refused(calculated, formula):
    """The saved values all agree, but the other workbook may have changed or may read this one."""
    with pytest.raises(ValueError, match=r"cell Plan!B1: .*another workbook.*Break Link"):
        lx.read(calculated(formula, names={"linked": "[1]Prices!$A$1"}))


def test_a_link_in_the_dialog_is_refused(read):
    with pytest.raises(ValueError, match=r"constraint 1 .*another workbook.*Break Link"):
        read(workbook({"A2": "=2*A1"}, "A1", "A2", MAX, [("A1", "<=", "[1]!limit")]))


@pytest.mark.filterwarnings("error")
def test_a_link_counts_only_where_the_model_uses_it(calculated):
    model = lx.read(calculated("=IF(A3>2,C1,6)", "", {"C1": "=[1]Prices!A1"}, C1=5))
    assert optimum(model) == pytest.approx(19)
    with pytest.raises(ValueError, match=r"cell Plan!C1: .*another workbook"):
        lx.study(model, P("A3", "uniform(0, 4)"), 20)


def test_stale_values_that_are_not_needed(calculated):
    with pytest.warns(
        UserWarning, match="B3 was saved as 17, but its formula gives 6, which is used"
    ):
        model = lx.read(calculated("=IF(A3>2,C1,6)", "", {"C1": "=MYPRICE(1)"}, B3=17, C1=5))
    assert optimum(model) == pytest.approx(19)
    with pytest.raises(ValueError, match=r"cell Plan!C1: .*may be stale"):
        lx.study(model, P("A3", "uniform(0, 4)"), 20)


FEEDING = [
    "=MYPRICE({})",
    "=MYPRICE(IF(TRUE,1,{}))",
    "=IF(MYPRICE(1),1,{})",
    "=MYPRICE(alias)",
    "=MYPRICE(C1)",
    "=helper(1)",
    '=MYPRICE(INDIRECT("{}"))',
    "=_xlfn.LET(_xlpm.k,2,MYPRICE(_xlpm.k*{}))",
]


def feeding(calculated, formula, cell):
    pinned = f"Plan!${cell[0]}${cell[1]}"
    names = {"alias": pinned, "helper": f"_xlfn.LAMBDA(_xlpm.k,_xlpm.k*{pinned})"}
    return calculated(formula.format(cell), "", {"C1": f"=2*{cell}"}, names)


@pytest.mark.filterwarnings("ignore:.*its saved value is used")
@pytest.mark.parametrize("formula", FEEDING)
def test_no_saved_value_where_a_variable_or_a_parameter_can_feed_it(calculated, formula):
    with pytest.raises(ValueError, match=r"cell Plan!B1: .*a variable feeds"):
        lx.read(feeding(calculated, formula, "A1"))
    model = lx.read(feeding(calculated, formula, "A2"))
    with pytest.raises(ValueError, match=r"cell Plan!B1: .*a parameter feeds"):
        lx.study(model, P("A2", "uniform(1, 2)"), 10)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("=RAND()", "RAND changes whenever"),
        ("=MYPRICE(TODAY())", "TODAY changes whenever"),
        ("=INDIRECT(ADDRESS(1,1))", "may read any cell"),
        ('=INDIRECT("R1C1",FALSE)', "may read any cell"),
        ("=OFFSET(C9,MYROW(),0)", "may read any cell"),
    ],
)
def test_no_saved_value_whose_inputs_are_not_known(calculated, formula, cause):
    with pytest.raises(ValueError, match=f"cell Plan!B1: .*{cause}"):
        lx.read(calculated(formula))


def test_no_saved_value_of_a_macro_or_a_what_if_table(calculated, read):
    path = calculated("=MYPRICE(A2)")
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/vbaProject.bin", b"")
    with pytest.raises(ValueError, match=r"cell Plan!B1: .*MYPRICE may be a macro"):
        lx.read(path)
    with pytest.raises(ValueError, match=r"cell Plan!A1: .*what-if table"):
        read(with_constant("A1", {"A1": DataTableFormula("A1:A2", r1="C1")}))


def test_an_unknown_function_without_a_saved_value(read):
    with pytest.raises(ValueError, match=r"cell Plan!Z3: the function MYPRICE .*has no value"):
        read(with_constant("MYPRICE(1)"))


def test_precision_as_displayed_is_refused(calculated):
    with pytest.raises(ValueError, match="Set precision as displayed"):
        lx.read(calculated("=6", 'fullPrecision="0"'))


def test_a_formula_that_gives_an_empty_text_is_not_blank(read):
    cells = {"A1": 0, "A2": '=A1+COUNTIF(C1:C3,"<>")', "C1": 4, "C2": '=""'}
    assert read(workbook(cells, "A1", "A2", 2, [])).offset == 2
