"""MPS."""

import bz2
import gzip
import lzma

import highspy
import numpy as np
import pytest
import scipy.sparse
from support import MPS_TEXT, SHARED, index, inf, read_shared

import lsqlp_xp as lx
from lsqlp_xp.formats import mps

NAMES = ["x", "y", "z", "w"]


def read(folder, content, name="model.mps"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return lx.read(folder / name)


def assert_is_the_sample(model, names=NAMES):
    assert (model.maximize, model.offset, model.column_names) == (True, 10, names)
    assert model.c.tolist() == [1.5, -1, 0, 0]
    assert model.A.tolist() == [[2, 0, 0, 1], [1e-13, 0, 0, 0], [0, 1, 0, 0], [0, 0, 3, 0]]
    assert (model.row_lower.tolist(), model.row_upper.tolist()) == ([5, 1, 2, 2], [8, 3, 6, 6])
    assert (model.lower.tolist(), model.upper.tolist()) == ([0, -inf, 1, -inf], [4, inf, 1, inf])


VARIANTS = {
    "plain": MPS_TEXT,
    "bom": "\ufeff" + MPS_TEXT,
    "crlf": MPS_TEXT.replace("\n", "\r\n"),
    "cr": MPS_TEXT.replace("\n", "\r"),
    "utf16": MPS_TEXT.encode("utf-16"),
    "tabs": "\n".join(
        "\t" * (line[0] == " ") + "\t".join(line.split()) for line in MPS_TEXT.splitlines()
    ),
    "not indented": "\n".join(" ".join(line.split()) for line in MPS_TEXT.splitlines()),
    "lower case": MPS_TEXT.lower(),
    "gzip": gzip.compress(MPS_TEXT.encode()),
    "bzip2": bz2.compress(MPS_TEXT.encode()),
    "xz": lzma.compress(MPS_TEXT.encode("utf-32")),
    "the section overrules PuLP's comment": "*SENSE:Minimize\n" + MPS_TEXT,
    "blank lines": MPS_TEXT.replace("\n", "\n\n  \n"),
    "no set names": MPS_TEXT.replace("rhs", "   ").replace("rng", "   ").replace("bnd", "   "),
    "continued": MPS_TEXT.replace("    x         above", "              above"),
    "comments": MPS_TEXT.replace("   3\n", "   3  $ three\n").replace(
        " L  below", " L  below * why"
    ),
    "sense in line": MPS_TEXT.replace("OBJSENSE\n   ", "OBJSENSE"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_as_other_programs_write_it(tmp_path, variant):
    assert_is_the_sample(read(tmp_path, VARIANTS[variant], "MODEL.MPS"))


@pytest.mark.parametrize("name", ["a b c", "小麦", "пшеница", "é\u00a0é", "RHS"])
def test_names_with_spaces_and_in_any_script(tmp_path, name):
    model = read(tmp_path, MPS_TEXT.replace("x       ", name.ljust(8)))
    assert_is_the_sample(model, [name, *NAMES[1:]])


@pytest.mark.parametrize(
    ("old", "new", "warning", "array", "value"),
    [
        (
            "    w         b",
            "    x   below   5\n    w   b",
            "line 16.*'x' in 'below' is repeated",
            "A",
            7,
        ),
        ("x                    4", "x  -4", "line 25.*'x' has a negative upper bound", "lower", 0),
        ("RANGES", " other below 99\nRANGES", "line 21.*'other' is left out", "row_upper", 8),
        ("bnd       z", "bnd       q", "line 27: 'q' is under BOUNDS alone.*nearest", "c", 1.5),
        (" L  below", " N  spare\n L  below", "line 7.*further N row", "c", 1.5),
    ],
)
def test_where_readers_disagree_there_is_a_warning(tmp_path, old, new, warning, array, value):
    with pytest.warns(UserWarning, match=warning):
        assert getattr(read(tmp_path, MPS_TEXT.replace(old, new)), array).flat[0] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            MPS_TEXT.replace("down                 3", "dawn                 3"),
            "line 15: there is no row named 'dawn'; the nearest are 'down'",
        ),
        (MPS_TEXT.replace("1.5", "1,5"), "line 12: '1,5' is not a number"),
        (MPS_TEXT.replace("1.5", "nan"), "line 12: 'nan' is not a number"),
        (MPS_TEXT.replace("1.5", "inf"), "line 12: the coefficient 'inf' is not finite"),
        (MPS_TEXT.replace("below                1", "below"), "line 16: expected a column's name"),
        (MPS_TEXT.replace("bnd       y", "bnd"), "line 26: there is no column named 'bnd'"),
        (MPS_TEXT.replace(" MI", " XX"), "line 26: expected a bound's type"),
        (MPS_TEXT.replace(" E  up", " E  below"), "line 9: the row 'below' is defined twice"),
        (MPS_TEXT.replace("RANGES", "RANGE"), "line 21: 'RANGE' is not a section"),
        (MPS_TEXT.replace("ENDATA", "QUADOBJ"), "line 29: a QUADOBJ section"),
        (MPS_TEXT.replace("ENDATA\n", ""), "line 28: the file ends here, before ENDATA"),
        ("", "the file is empty"),
        (bytes(range(256)), "binary file"),
        (gzip.compress(MPS_TEXT.encode())[:-30], "gzip data are damaged or cut short"),
        (bz2.compress(MPS_TEXT.encode())[:-30], "bzip2 data are damaged or cut short"),
        (bz2.compress(MPS_TEXT.encode())[:20] + bytes(200), "bzip2 data are damaged"),
        (lzma.compress(MPS_TEXT.encode())[:40] + bytes(200), "xz data are damaged"),
    ],
    ids=lambda value: str(value)[:40] if len(value) < 90 else "file",
)
def test_bad_files_name_the_place(tmp_path, content, message):
    with pytest.raises(ValueError, match=r"model\.mps.*" + message):
        read(tmp_path, content)


@pytest.mark.parametrize("filler", [b"\n", b"* x\n", b" x below 1\n", b" " * 9999 + b"\n", b"x"])
def test_an_endless_gzip_is_refused(tmp_path, monkeypatch, filler):
    monkeypatch.setattr(mps, "MOST_IDLE_LINES", 20_000)
    member = gzip.compress(filler * (2**22 // len(filler)))
    with pytest.raises(ValueError, match="limit"):  # 8 GB when unpacked
        read(
            tmp_path,
            gzip.compress(MPS_TEXT.partition("RHS")[0].encode()) + member * 2000,
            "bomb.mps.gz",
        )


@pytest.mark.parametrize("entry", index(("netlib/", "infeasible/")))
def test_real_files_read_as_highs_reads_them(entry):
    model, highs = read_shared(entry["file"]), highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.readModel(str(SHARED / "data" / entry["file"]))
    lp = highs.getLp()
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    A = scipy.sparse.csc_array(entries, shape=model.shape).toarray()
    ours = (
        model.c,
        model.lower,
        model.upper,
        model.row_lower,
        model.row_upper,
        model.A,
    )
    for got, want in zip(
        ours,
        (
            lp.col_cost_,
            lp.col_lower_,
            lp.col_upper_,
            lp.row_lower_,
            lp.row_upper_,
            A,
        ),
        strict=True,
    ):
        np.testing.assert_array_equal(got, want)


@pytest.mark.parametrize(
    ("head", "line", "problem"),
    [
        ("ROWS\n", " L r{}\n", "too many rows at line 1000002"),
        ("ROWS\n N o\nCOLUMNS\n", " x{} o 1\n", "too many columns at line 1000004"),
    ],
)
def test_a_model_past_the_limit_is_refused(tmp_path, head, line, problem):
    (tmp_path / "big.mps").write_text(head + "".join(map(line.format, range(1_000_001))))
    with pytest.raises(ValueError, match=f"{problem}.*a million rows or columns"):
        lx.read(tmp_path / "big.mps")


def test_too_many_entries_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(mps, "MOST_ENTRIES", 100)
    columns = "".join(f" x{k} a 1 b 1\n" for k in range(300))
    (tmp_path / "big.mps").write_text(f"ROWS\n L a\n L b\nCOLUMNS\n{columns}ENDATA\n")
    with pytest.raises(ValueError, match="too many entries at line 256"):
        lx.read(tmp_path / "big.mps")
