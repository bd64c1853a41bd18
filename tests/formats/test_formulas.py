"""Tests formulas. The expected values are LibreOffice Calc's, except where a comment says why."""

import random

import pytest
from openpyxl.worksheet.formula import ArrayFormula
from openpyxl.worksheet.table import Table
from workbooks import fill, workbook

from lsqlp_xp.formats.archive import opened
from lsqlp_xp.formats.workbook.addresses import Address, Area
from lsqlp_xp.formats.workbook.book import Book, Formula
from lsqlp_xp.formats.workbook.calculation import Calculation
from lsqlp_xp.formats.workbook.evaluation import FUNCTIONS
from lsqlp_xp.formats.workbook.values import AffineExpression, ExcelError
from lsqlp_xp.text.errors import FormatError

ROWS = [
    ["item", "site", "price", "amount"],
    ["oak", "North", 5, 2],
    ["Elm", "south", 3, 7],
    ["ash*", "north", 1.5, 11],
    [None, 10, 20, 30],
    [None, "low", "mid", "high"],
]
PLAN = [2, 7, 11]  # These are the values of the variables, D2:D4.
CELL = Address("Plan", 3, 8)
CASES = {
    "-2^2+2^3^2": 68,
    "1+2*3-4/8&5%": "6.50.05",
    "2^-1+--3+ + 1": 4.5,
    '"4"*TRUE+A5': 4,
    '(1<2)+("a"="A")+(9<"1")+(A5=0)+(A5="")+(0.1+0.2=0.3)': 6,
    "C2*D2+D3/4-(D4-1)^1": 1.75,
    "SUM(D2:D4,C1:C4,1)": 30.5,
    "SUM(D:D)+SUM(5:5)": 110,
    "SUM(C2:D3 D3:D4)+SUM((C2,C3))": 15,
    "SUM(D2:INDEX(D2:D4,2))": 9,
    "SUM(Plan:Last!C2)": 105,
    "SUMPRODUCT(C2:C4,D2:D4)": 47.5,
    "SUMPRODUCT(C1:C4,D1:D4)": 47.5,
    'SUMPRODUCT((B2:B4="north")*D2:D4,C2:C4)': 26.5,
    "SUMPRODUCT(--(C2:C4>2),D2:D4)": 9,
    "SUMPRODUCT(B5:D5*D2:D4)": 1200,
    "SUMPRODUCT({1;-2;3},D2:D4)": 21,
    "SUMPRODUCT(D2:D4,IF(C2:C4>2,C2:C4,0))": 31,
    "MMULT(B5:D5,D2:D4)": 490,
    "SUMPRODUCT(TRANSPOSE(B5:D5),D2:D4)": 490,
    'SUMIF(B2:B4,"NORTH",D2:D4)': 13,
    'SUMIF(B2:B4,"<>north",D2)': 7,
    'SUMIF(A2:A4,"*l?",D2:D4)+SUMIF(A2:A4,"ash~*",D2:D4)': 18,
    'SUMIF(C2:C4,">="&C3)': 8,
    'SUMIFS(D2:D4,B2:B4,B2,C2:C4,"<5")': 11,
    "SUMPRODUCT(SUMIF(B2:B4,B2:B3,D2:D4),C2:C3)": 86,
    "_xlfn.VAR.S(1,3,8)+_xlfn.VAR.P(2,4)+_xlfn.STDEV.S(1,3,5)+_xlfn.STDEV.P(2,8)": 19,
    'COUNTIF(B2:B4,"n*")+COUNTIFS(C2:C4,">1",C2:C4,"<5")': 4,
    'AVERAGE(D2:D3)+AVERAGEIF(B2:B4,"north",D2:D4)': 11,
    "COUNT(A1:D4)+COUNTA(A1:A6)": 10,
    "PRODUCT(C2:C3,D2)+MIN(C2:C4)+MAX(C2:C4,6)": 37.5,
    "SUBTOTAL(9,D2:D4)": 20,
    'VLOOKUP("elm",A2:D4,4,FALSE)': 7,
    'VLOOKUP("o*",A2:D4,3,0)': 5,
    "HLOOKUP(25,B5:D6,2)": "mid",
    "LOOKUP(30,B5:D5,D2:D4)": 11,
    "MATCH(2,C2:C4,-1)+MATCH(99,B5:D5)": 5,
    'INDEX(A2:D4,MATCH("oak",A2:A4,0),MATCH("amount",A1:D1,0))': 2,
    "SUM(INDEX(C2:D4,0,2))+INDEX(B5:D5,2)": 40,
    "SUM(OFFSET(C1,1,1,2))": 9,
    'INDIRECT("D"&ROW())+COLUMN(C9)+ROWS(A2:D4)*COLUMNS(A2:D4)': 22,
    "IF(C2>C3,D2,D2*D3)+IF(C2<0,1)": 2,
    'IFERROR(1/0,D3)+IFERROR(D2,1)+IF(ISNA(MATCH("x",A2:A4,0)),1,0)': 10,
    "_xlfn.IFS(C2<0,1,C2>0,D4)+CHOOSE(2,1,D3)": 18,
    "AND(C2>1,C3>1)+OR(C2>9,C3>9)+NOT(0)+ISNUMBER(D2)+ISBLANK(A5)+N(A2)": 4,
    "ROUND(2.675,2)+ROUND(-2.5,0)+ROUNDUP(1.01,1)+ROUNDDOWN(19,-1)": 10.78,
    "INT(-1.5)+MOD(-3,2)+CEILING(0.3,0.1)+FLOOR(7,2)+ABS(-2)+SIGN(-4)": 6.3,
    "SQRT(16)+LN(EXP(2))+LOG(8,2)+LOG10(100)+POWER(2,3)": 19,
    "NPV(0.1,D2:D4)": 15.8677685950413,
    "PMT(0.05,10,-D2)+PV(0.05,2,D3)+FV(0,2,1,D4,1)": -25.7568638659421,
    'LEN(TRIM(" a  b "))&LEFT(A2)&RIGHT(A3,2)&MID(A4,2,2)&CONCATENATE(1,"x")': "3olmsh1x",
    "prices*amounts": 21,
    "SUMPRODUCT(prices,amounts)*rate": 4.75,
    "'O''Hara (2)!'!A1*D2": 12,
    "SUMPRODUCT(Stock[price],Stock[[#Data],[amount]])": 47.5,
    "Stock[[#This Row],[price]]+SUM(Stock[[price]:[amount]])": 32.5,
    "SUBTOTAL(1,C2:C3)+SUBTOTAL(102,A1:D4)+SUBTOTAL(3,A1:A6)+SUBTOTAL(4,C2:C4)": 19,
    "SUBTOTAL(105,C2:C4)+SUBTOTAL(6,C2:C3)+SUBTOTAL(10,C2:C3)+SUBTOTAL(111,C2:C3)": 19.5,
    "SUBTOTAL(7,B5:D5)+SUBTOTAL(108,C2:C3)+STDEV(1,3,5)+VARP(2,6)": 17,
    "DATE(2025,14,0)+YEAR(45700)+MONTH(45700)+DAY(45700)": 48092,
    'EDATE(DATE(2024,1,31),1)-EOMONTH(DATEVALUE("2024-03-05"),-3)': 60,
    "WEEKDAY(45700)&WEEKDAY(45700,2)&WEEKDAY(45700,3)&WEEKDAY(45700,16)": "4325",
    '(0*-1)&""': "0",
    "1/A5": "#DIV/0!",
    "A2+1": "#VALUE!",
    'VLOOKUP("fir",A2:D4,2,0)': "#N/A",
    "nothing+1": "#NAME?",
    # LibreOffice 7.4 lacks these or has other error codes, so they follow Excel's documentation.
    'MATCH(1,INDEX((B2:B4="north")*(C2:C4<2),0),0)': 3,
    "[0]!rate*Yes1": 0.5,
    "SQRT(-1)": "#NUM!",
    "Plan!#REF!+1": "#REF!",
    '_xlfn.XLOOKUP("elm",A2:A4,D2:D4)+_xlfn.XLOOKUP(4,C2:C4,D2:D4,0,1)': 9,
    '_xlfn.XLOOKUP("fir",A2:A4,D2:D4,-1)': -1,
    "_xlfn.LET(_xlpm.k,C2*2,_xlpm.k*D2)": 20,
    "SUM(_xlfn.ANCHORARRAY(F8))+_xlfn.SINGLE(C2:C4)": 43,
}


def sample():
    names = {"prices": "Plan!$C$2:$C$4", "Amounts": "Plan!$D$2:$D$4", "rate": "10%"}
    names["Yes1"] = "Plan!$C$2"
    book = workbook(ROWS, "D2:D4", "H3", 2, names=names)
    book.active.add_table(Table(displayName="Stock", ref="A1:D4"))
    book.active["F8"] = ArrayFormula("F8:F10", "=2*D2:D4")
    fill(book.create_sheet("Last"), {"C2": 100})
    fill(book.create_sheet("O'Hara (2)!"), {"A1": 6})
    return book


@pytest.fixture(scope="module")
def value_of(tmp_path_factory):
    path = tmp_path_factory.mktemp("formulas") / "m.xlsx"
    sample().save(path)
    with opened(path) as archive:
        book = Book(archive)

    def value_of(text):
        book.formulas[CELL] = Formula("=" + text, Area.of(CELL), False)
        variables = {Address("Plan", 2 + j, 4): AffineExpression({j: 1.0}) for j in range(3)}
        calculation = Calculation(book, variables, {})
        calculation.calculate([CELL])
        value = calculation.fixed_values[CELL]
        if isinstance(value, AffineExpression):
            return value.constant + sum(value.terms.get(j, 0) * x for j, x in enumerate(PLAN))
        return value.code if isinstance(value, ExcelError) else value

    return value_of


@pytest.mark.parametrize("text", CASES)
def test_values(value_of, text):
    want = CASES[text]
    assert value_of(text) == (want if isinstance(want, str) else pytest.approx(want, rel=1e-13))


@pytest.mark.parametrize(
    "text",
    [
        *("D2*D3", "1/D2", "D2^2", "2^D2", "ABS(D2)", "MAX(D2,0)", "IF(D2>0,1,0)", "ROUND(D2,0)"),
        *("IFERROR(D2/D3,0)", "SUMPRODUCT(D2:D4,D2:D4)", 'SUMIF(D2:D4,">0")', "MATCH(2,D2:D4,0)"),
    ],
)
def test_what_is_not_linear_is_refused(value_of, text):
    with pytest.raises(ValueError, match=r"cell Plan!H3: .*not linear"):
        value_of(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(" * 4000 + "1" + ")" * 4000, "150 levels"),
        ("SUM(" * 200 + "1" + ")" * 200, "150 levels"),
        ("-" * 4000 + "1", "150 levels"),
        ("1=1&1+1*1^(" * 30 + "1" + ")%" * 30, "150 levels"),
        ("1+" * 9000 + "1", "16,384 characters"),
        ("SUM(J1:J1000000)", "under a million cells"),
        ("SUMPRODUCT(J1:J9000*J1:ZZ1*J1:J9000)", "under a million values"),
        ("SUM(1", "malformed"),
        ("SUMIF(1)", "SUMIF cannot have 1 arguments"),
        ("H3+1", "circular reference"),
    ],
    ids=lambda value: value[:20],
)
def test_limits(value_of, text, message):
    with pytest.raises(ValueError, match=f"cell Plan!H3: .*{message}"):
        value_of(text)


def test_long_and_deep_formulas_within_excels_limits(value_of):
    assert value_of("+".join(["D2"] * 2700)) == 5400
    assert value_of("IF(C2<0,0," * 64 + "D2" + ")" * 64) == 2


PIECES = [*"+-*/^&%()=<>,;:!$'\"{}[]#@ .0E", "D2", "A:A", "1E308", "TRUE", "#N/A", "{1,2}", "A1:D6"]


def test_a_damaged_formula_gives_a_value_or_a_clear_error(value_of):
    rng = random.Random(0)
    arguments = ["", "D2", "-1", "0", "1E300", '"a"', "A1:D6", "C2:C4", "{1,2}", "#N/A", "(A1,B2)"]
    refused = 0
    for k in range(12_000):
        text = rng.choice(list(CASES))
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice(["", *PIECES]) + text[at + rng.randint(0, 3) :]
        if k % 2:
            listed = ",".join(rng.choices(arguments, k=rng.randint(0, 5)))
            text = rng.choice(["{}", "SUMPRODUCT({})"]).format(
                f"{rng.choice(list(FUNCTIONS))}({listed})"
            )
        try:
            assert isinstance(value_of(text), float | str | bool), text
        except FormatError:
            refused += 1
        except Exception as error:
            raise AssertionError(text) from error
    assert 2000 < refused < 10_000
