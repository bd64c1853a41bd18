"""CPLEX LP files are read as solvers write them and as people type them."""

import bz2
import gzip
import random
import re
import warnings

import numpy as np
import pytest
from support import inf

import lsqlp_xp as lx
from lsqlp_xp.formats import text as texts
from lsqlp_xp.formats.lp import bulk, cursor

GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
SAMPLE = """\\ a comment
Maximize
 gain: 3 x + 2 crème + 1
Subject To
 wood: x + 1e-13 crème <= 4
 glue: -1 <= x - crème <= 6
Bounds
 crème <= 2
 x free
End
"""


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "m.LP").write_bytes(content if isinstance(content, bytes) else content.encode())
        return lx.read(tmp_path / "m.LP")

    return read


def parts(model):
    arrays = (model.c, model.A, model.row_lower, model.row_upper, model.lower, model.upper)
    return (*(array.tolist() for array in arrays), model.maximize, model.offset, model.column_names)


FORMS = {
    "a heading like PuLP's": SAMPLE.replace("\\ a comment", "\\* shop *\\").replace("3 x", "3x"),
    "plain": SAMPLE,
    "windows": "\ufeff" + SAMPLE.replace("\n", "\r\n") + "\x1a",
    "mac": SAMPLE.replace("\n", "\r"),
    "cp1252": SAMPLE.encode("cp1252"),
    "utf16": SAMPLE.encode("utf-16"),
    "bzip2": bz2.compress(SAMPLE.encode()),
    "tabs": SAMPLE.replace(" ", "\t"),
    "pasted": SAMPLE.replace(" ", "\u00a0").replace("<=", "≤").replace(" -", " −") + "\u200b",
    "one line": SAMPLE.partition("\n")[2].replace("\n", " "),
    "a word a line": SAMPLE.replace(" + ", "\n+\n").replace("<= 4", "<=\n4").replace("3 x", "3\nx"),
    "tight": SAMPLE.replace(" + ", "+")
    .replace(" <= ", "<=")
    .replace(": ", ":")
    .replace("3 x", "3x"),
    "loud": SAMPLE.replace("Maximize", "MAXIMISE")
    .replace("Subject To", "S.T.")
    .replace("free", "FREE"),
    "colons": SAMPLE.replace("ize", "ize:").replace("To", "to:").replace("Bounds", "Bounds :"),
    "semicolons": SAMPLE.replace("4\n", "4;\n").replace("+ 1\n", "+ 1;\n").replace("2\n", "2;\n"),
    "z =": SAMPLE.replace("gain:", "gain ="),
    "stars": SAMPLE.replace("3 x", "3*x").replace("2 crème", "crème * 4 / 2"),
    "groups": SAMPLE.replace("3 x + 2 crème + 1", "2(x+crème) - (1/2)(-2 x - 2)"),
    "signs": SAMPLE.replace("+ 2 crème", "- - 2 crème").replace("x - crème", "x + - 1 crème"),
    "other sides": SAMPLE.replace("x + 1e-13 crème <= 4", "x + 1 < 5 - 1e-13 crème"),
    "falling": SAMPLE.replace("-1 <= x - crème <= 6", "7 >= x - crème + 1 => 0"),
    "limit first": SAMPLE.replace("x + 1e-13 crème <= 4", "4 >= x + 1e-13 crème"),
    "no labels": SAMPLE.replace("wood:", "").replace("glue:", "").replace("gain:", ""),
    "long labels": SAMPLE.replace("wood:", "end stock 2 :").replace("glue:", "1-a:"),
    "infinities": SAMPLE.replace("x free", "-Infinity <= x <= 1e30").replace(
        "crème <= 2", "2 >= crème"
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_as_people_type_and_save_it(read, form):
    assert parts(read(FORMS[form])) == (
        [3, 2],
        [[1, 1e-13], [1, -1]],
        [-inf, -1],
        [4, 6],
        [-inf, 0],
        [inf, 2],
        True,
        1,
        ["x", "crème"],
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("head", "name"),
    [
        *(
            ("", name)
            for name in ["x[a b,1]", "x(1, 2)", "x(a-b)(1)", "x_1,2_", "t[12:00]", "小麦"]
        ),
        *(
            ("", name)
            for name in ["e1", "inflow", "free", "end", "bin", "st", "min", "kg/h", "#a.b~"]
        ),
        *((GUROBI, name) for name in ["a-b", "a+b", "x(", "a–b", "a:b", "x/2", "bounds"]),
    ],
)
def test_awkward_names(read, head, name):
    model = read(
        f"{head}Minimize\n 2 {name} + y\nSubject To\n {name} - y >= 1\n r: y +\n {name} <= 9\n"
        f"Bounds\n {name} <= 5\nEnd\n"
    )
    assert (model.column_names, model.upper[0]) == ([name, "y"], 5)
    assert model.A.tolist() == [[1, -1], [1, 1]]


def test_several_rows_on_a_line(read):
    model = read("max x + y st a: x <= 4 y b: y <= 2 last one: x >= 1 x - y <= 3 end")
    assert (model.A.tolist(), model.row_names[2]) == (
        [[1, -4], [0, 1], [1, 0], [1, -1]],
        "last one",
    )


def test_lists_and_integers(read):
    model = read("min x + y + z\nst\n x, y >= 1\nbounds\n x,y <= 7\n\n z = 0\nbin\n y z\ngen\nend")
    assert model.integrality.tolist() == [False, True, True]
    assert (model.A.tolist(), model.row_lower.tolist()) == ([[1, 0, 0], [0, 1, 0]], [1, 1])
    assert (model.upper.tolist(), model.row_names) == ([7, 1, 0], ["HiGHS_R0", "HiGHS_R1"])


@pytest.mark.parametrize(
    ("lists", "optimum"),
    [
        *((f"{word}\n x y", 9.5) for word in ("GENERALS", "Integers:", "Integer Variables")),
        *((f"{word}\n x, y", 6.5) for word in ("Binaries", "bin", "Binary variables")),
        ("Bin\n x\nGeneral\n x y", 7.5),
        ("Bounds\n x <= 2.5 General\n x", 9),
        ("Bounds\n x free\nBinary\n x", 8),
        ("Binary\n x\nBounds\n x <= 0", 7),
        ("General\nBinary\nSemi-continuous\nSOS", 10.5),
    ],
)
def test_spellings_of_the_lists_of_integers(read, lists, optimum):
    model = read(f"Maximize\n 3 x + 2 y + z\nSubject To\n 2 x + 2 y + 2 z <= 7\n{lists}\nEnd")
    assert model.column_names == ["x", "y", "z"]
    assert lx.solve(model).fun == pytest.approx(optimum)


def test_integers_are_relaxed_only_on_request(read):
    model = read(
        "Maximize\n 7 a + 9 b + 5 c + 12 d\nst\n 3 a + 4 b + 5 c + 6 d <= 8\nBinary\n a b c d\nEnd"
    )
    assert lx.solve(model).fun == 16
    assert lx.solve(model.relaxed()).fun == pytest.approx(18)


def test_or_tools_leaves_out_an_infinite_lower_bound(read):
    content = "Minimize\n +1 x +1 y\nSubject to\nBounds\n x <= 1\n 0 <= y <= 1\nEnd"
    assert read(content).lower.tolist() == [0, 0]
    model = read("\\ Generated by MPModelProtoExporter\n" + content)
    assert model.lower.tolist() == [-inf, 0]


def test_a_hyphen_between_known_names_is_a_minus(read):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read("max 2 x + y\nst x-y <= 1\nend").A.tolist() == [[1, -1]]
        assert read("max 3x-2y\nst x-y <= 1\nend").c.tolist() == [3, -2]


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("x free", "spare free", "line 9: 'spare' is in neither"),
        (SAMPLE, "max x + X\nst\n x + X <= 1\n x <= 1\nend", "line 1: 'X' and 'x' are two"),
        (SAMPLE, GUROBI + "max x\nst\n a: x <= 1\n b: 2y <= 1\nend", "line 5: .*'2y' is one name"),
        ("glue", "wood", "several rows are named 'wood'"),
        ("Bounds", "User Cuts\n x <= 1\nBounds", "line 8: user cuts"),
    ],
)
def test_what_may_be_a_mistake_gets_a_warning(read, old, new, warning):
    with pytest.warns(UserWarning, match=warning):
        assert read(SAMPLE.replace(old, new)).shape[0] == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("x free", "xx free", "line 9: 'xx' is in neither.*nearest are 'x'.*Correct"),
        ("End", "General\n creme\nEnd", "line 11: 'creme' is in neither.*nearest are 'crème'"),
        ("wood: x", "wood: X", "line 5: 'X' and 'x' are two variables.*Spell them alike"),
        ("wood: x", "wood: x-west", "line 5: 'x-west' may be one name or a difference"),
        ("crème <= 2", "crème <= -2", "line 8: 'crème' has a negative upper bound.*Write -inf"),
        ("x free", "crème <= 3", "line 9: 'crème' has another such bound already"),
        (SAMPLE, GUROBI + "max x\nst\n b: 2x <= 1\nend", "line 4: Gurobi takes '2x' for one"),
        (SAMPLE, GUROBI + "max x + y\nst\n b: x+y <= 1\nend", "line 4: .*Put spaces in it"),
        ("wood: x", "wood: abs(x)", "line 5: 'abs.x.' is a function of variables"),
        ("wood: x", "wood: |x|", "line 5: '.x.' is a function of variables"),
        ("<= 4", "<= 4 000", "line 5: a space within a number"),
        (SAMPLE, "max x + e1\nst\n x + 2e1 <= 4\nend", "'2e1' may be a number, or a multiple"),
        (SAMPLE, "max tables\nst\n table <= 4\nend", "line 3: 'table' .* a slip for 'tables'"),
        (SAMPLE, "max chairs\nst\n chiars <= 4\nend", "line 3: 'chiars' .* a slip for 'chairs'"),
        ("End\n", "", "line 9: the file ends here, before End"),
        ("End\n", "End\nFREE x", "line 11: there is text after End"),
        ("Maximize", "hello", "line 2: expected Minimize or Maximize"),
        ("Subject To\n", "", "line 4: expected \\+, - or Subject To, not 'wood:'"),
        ("<= 4", "<= four", "line 5: 'four' is not a number"),
        ("<= 4", "<= 4O", "line 5: 'O' is not a number"),
        ("<= 4", "<=", "line 6: expected a number on the right side"),
        ("<= 4", "", "line 6: expected .*<=, >= or =, not 'glue:'"),
        ("<= 4", "<= 4,000", "line 5: write a number with a decimal point"),
        ("3 x", "3,5 x", "line 3: write a number with a decimal point"),
        ("3 x", "3 x y", "line 3: expected \\+, - or Subject To, not 'y'"),
        ("3 x", "inf x", "line 3: a coefficient is not finite"),
        ("3 x", "1e999 x", "line 3: a coefficient is not finite"),
        ("+ 1\n", "+\n", "line 4: expected a term after the sign"),
        ("3 x", "x * crème", "line 3: a product .* is not linear"),
        ("3 x", "3 / x", "line 3: a product or a ratio"),
        ("3 x", "x / 0", "line 3: this divides by zero"),
        ("3 x", "x²", "line 3: this is quadratic"),
        ("3 x", "[ x ^2 ] / 2", "line 3: this is quadratic"),
        ("3 x", "3 (x", "line 4: expected \\+, - or \\)"),
        ("3 x", "3 x)", "line 3: expected"),
        ("3 x", "(" * 5000 + "x", "line 3: the limit for parentheses is 32"),
        ("3 x", "x/2", "line 3: 'x/2' may be one name or a ratio"),
        ("3 x", "3 St-Malo", "line 3: 'St-Malo' may be one name or a difference.*write _"),
        ("wood:", "wood: b = 1 ->", "line 5: an indicator constraint"),
        ("-1 <= x", "-1 >= x", "line 6: a row with two limits needs"),
        ("glue: -1 <= x -", "-1 <= x\n -", "line 7: this may begin a row or continue the last"),
        ("x free", "crème free", "line 9: 'crème' has a bound and is then free"),
        ("x free", "2 x <= 3", "line 9: .*one variable and no coefficient"),
        ("End", "Semi-continuous\n x\nEnd", "line 11: semi-continuous variables are not"),
        ("End", "General\n x\nSemicontinuous\n crème\nEnd", "line 12: .*Semi-continuous variables"),
        ("End", "General\n x\nContinuous\n crème\nEnd", "line 12: 'Continuous' is neither"),
        ("x free", "x <= 3 integer", "line 9: a word after a limit.*under General"),
        ("End", "SOS\n s: S1:: x:1\nEnd", "line 11: special ordered sets are not"),
        ("Maximize", "Maximize multi-objectives", "line 2: a linear program has one objective"),
        (
            SAMPLE,
            GUROBI + "Minimize\n x\nSubject To\n r: x + 100 >= 1\nEnd",
            "line 5: a name that is",
        ),
        (SAMPLE, GUROBI + "Minimize\n 2 100\nSubject To\nEnd", "line 3: a name that is a number"),
        (SAMPLE, "\\ nothing\n", "the file is empty"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_names_the_line(read, old, new, message):
    with pytest.raises(ValueError, match=r"m\.LP.*" + message):
        read(SAMPLE.replace(old, new))


@pytest.mark.parametrize(
    "filler", [b"\n", b"\\ x\n", b" + x", b" + x\n", b" +", b" " * 9999 + b"\n", b"x"]
)
def test_an_endless_file_is_refused(read, monkeypatch, filler):
    monkeypatch.setattr(cursor, "MOST_IDLE_WORDS", 20_000)
    with pytest.raises(ValueError, match="limit"):  # The file would unpack to 8 GB.
        read(gzip.compress(b"min x") + gzip.compress(filler * (2**22 // len(filler))) * 2000)


@pytest.mark.slow
def test_too_many_rows_are_refused(read, monkeypatch):
    monkeypatch.setattr("lsqlp_xp.formats.draft.MOST_ROWS_OR_COLUMNS", 1000)
    rows = "".join(f" r{k}: x <= 1\n" for k in range(99_000)).encode()
    with pytest.raises(ValueError, match="too many rows at line"):
        read(gzip.compress(b"min x\nst\n") + gzip.compress(rows) * 2000)


@pytest.mark.parametrize("size", [7, 64, 1000])
def test_blocks_may_end_anywhere(read, monkeypatch, size):
    terms = " + ".join(f"{k} é{k}" for k in range(1, 400))
    content = f"max\r\n {terms}\r\nst\r\n r: {terms} <= 1\r\n\r\n s: é1 >= 0\r\nend"
    whole = parts(read(content))
    monkeypatch.setattr(texts, "BLOCK", size)
    monkeypatch.setattr(cursor, "BLOCK", 100)
    assert parts(read(content)) == whole
    with pytest.raises(ValueError, match="line 6"):
        read(content.replace(">= 0", ">= >"))


def random_file(rng, oddness):
    """Returns an LP file much as a program would write it, with a share of odd pieces."""

    def odd(usual, *others):
        return rng.choice(others) if rng.random() < oddness else usual

    def number():
        return odd(f"{rng.uniform(0, 9):.3g}", "0", "1e25", ".5", "2.")

    def limit():
        return odd(rng.choice(["", "-", "+"]) + number(), "-inf", "+Inf", "- 3", "infinity")

    def terms():
        names = [odd(f"x{j}", "x0", "end", "y(1,a)", "free") for j in rng.sample(range(60), 3)]
        signs = [odd(rng.choice(["+ ", "- ", "+", "-"]), "+ - ", "+ 2 + ") for _ in names]
        factors = [rng.choice([number() + " ", " "]) for _ in names]
        signs[0] = rng.choice([signs[0], ""])
        return rng.choice([" ", "\n "]).join(map("".join, zip(signs, factors, names, strict=True)))

    def relation():
        return rng.choice(["<=", ">=", "=", "<", "=>"])

    def bound(j):
        forms = [f"x{j} free", f"x{j} {relation()} {limit()}", f"{limit()} <= x{j}"]
        return rng.choice([*forms, f"{limit()} <= x{j} <= {limit()}"])

    rows = [
        f"{odd(f'r{i}:', '', 'r0:', 'a b:')} {terms()} {relation()} {limit()}" for i in range(30)
    ]
    bounds = [bound(odd(j, 0, 99)) for j in range(40)]
    # Most files avoid what is refused: a lone negative upper bound, and a name in no row.
    bounds = [odd(re.sub(r"^(x\d+ <=?) -", r"\1 ", line), line) for line in bounds]
    rows.append(f"all: {' + '.join(f'x{j}' for j in range(40))} >= 0")
    lines = [line + odd("\n", " ", " \\ why\n", "\n\n") for line in [*rows, "\nBounds", *bounds]]
    return f"Minimize\n {terms()}\nSubject To\n{''.join(lines)}\nEnd\n"


def outcome(read, content):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            model = read(content)
        except texts.FormatError as error:
            return str(error)
    return parts(model), model.row_names, sorted(str(warning.message) for warning in said)


def test_runs_are_read_as_single_statements_are(read, monkeypatch):
    rng = random.Random(0)
    skips = []
    go_to = cursor.Cursor.go_to
    monkeypatch.setattr(cursor.Cursor, "go_to", lambda *arguments: skips.append(go_to(*arguments)))
    for k in range(150):
        content = random_file(rng, [0, 0.003, 0.03][k % 3])
        monkeypatch.setattr(bulk, "FEWEST_WORDS", 10**9)
        slowly = outcome(read, content)
        monkeypatch.setattr(bulk, "FEWEST_WORDS", 1)
        assert outcome(read, content) == slowly, content
    assert len(skips) > 300


PIECES = [*"+-*/^()[]:;,.<>=\\\n e1", "inf", "free", "End", "st", "Bounds", "1e999", "->", "x", "≤"]


@pytest.mark.slow
def test_a_damaged_file_gives_a_model_or_a_clear_error(read, monkeypatch):
    monkeypatch.setattr(bulk, "FEWEST_WORDS", 1)
    rng = random.Random(1)
    samples = [form for form in FORMS.values() if isinstance(form, str)]
    read_well = 0
    for _ in range(3000):
        content = rng.choice(["", "", GUROBI]) + rng.choice(samples)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(content))
            content = content[:at] + rng.choice(["", *PIECES]) + content[at + rng.randint(0, 3) :]
        result = outcome(read, content)
        if not isinstance(result, str):
            read_well += 1
            assert not np.isnan(np.concatenate([np.ravel(part) for part in result[0][:6]])).any()
    assert 300 < read_well < 2700
