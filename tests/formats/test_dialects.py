"""Files as other programs write them, and the choice of a reader."""

import bz2
import json
import lzma
import re
import shutil
import warnings
from pathlib import Path

import pytest
from support import MPS_TEXT

import lsqlp_xp as lx

FILES = Path(__file__).parent / "files"
EXPECTED = json.loads((FILES / "expected.json").read_text())
SAID = {
    "bounds-only-column.mps": "spare",
    "totals-column.csv": "'LHS' holds totals",
}


@pytest.mark.parametrize("entry", EXPECTED, ids=lambda entry: entry["file"])
def test_each_file_gives_its_answer(cli, entry):
    code, out, errors = cli("solve", FILES / entry["file"], "--json", *entry.get("flags", []))
    if entry["file"] == "lp-solve.lp":
        assert (code, entry["or_error_names"] in errors) == (2, True)
        return
    solution = json.loads(out)
    assert solution["objective"] == pytest.approx(entry["objective"], rel=1e-9)
    assert list(solution["x"]) == entry.get("columns", list(solution["x"]))
    if entry["file"] in SAID:
        assert re.search(SAID[entry["file"]], errors)
    else:
        assert not errors


@pytest.mark.parametrize("command", ["solve", "study", "protect", "stabilise"])
def test_the_sense_can_be_given(cli, command):
    extra = [] if command == "solve" else ["--samples", 20]
    outs = [
        cli(command, FILES / "no-sense.mps", "--json", flag, *extra)
        for flag in ("--maximize", "--minimize")
    ]
    assert ["103." in out for _, out, _ in outs] == [True, False]
    assert (
        "exclude each other" in cli(command, FILES / "no-sense.mps", "--maximize", "--minimize")[2]
    )


def test_a_given_sense_overrules_the_file_and_is_needed_where_the_writer_drops_it():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not lx.read(FILES / "pulp-maximise.mps", maximize=False).maximize
        assert not lx.read(FILES / "lazy-rows.lp", maximize=False).maximize
        assert lx.read(FILES / "excel-solver.xlsx", maximize=True).maximize
    with pytest.raises(ValueError, match=r"line 6: GLPK wrote this file.*--maximize"):
        lx.read(FILES / "no-sense.mps")
    with pytest.raises(TypeError, match="maximize must be True, False or None"):
        lx.read(FILES / "no-sense.mps", maximize="no")
    with pytest.raises(ValueError, match="a fit has no sense"):
        lx.read(lx.example("sensor"), maximize=True)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.xml", '<?xml version="1.0"?>\n<sbml level="3">', "SBML.*read_sbml_model"),
        ("m.xml.xz", lzma.compress(b'<?xml version="1.0"?>\n<sbml level="3">'), "SBML"),
        ("m.sbml", "", "SBML"),
        ("m.nl", "g3 1 1 0\t# problem\n", r"AMPL \.nl.*MPS"),
        ("m.mps", "g3 1 1 0\t# problem\n", r"AMPL \.nl"),
        ("m.nl", b"b3 1 1 0\n\0\0\1", r"AMPL \.nl"),
        ("m.lp", "max: 3x + 2y;\nc1: x + y <= 4;\n", "lp_solve.*-wfmps"),
        ("m.lp", "// a plan\nmin: ;\n", "lp_solve"),
        ("m.mod", "/* a plan */\nvar x;", "MathProg.*glpsol"),
        ("m.json", '{"metabolites": []}', "JSON.*load_json_model"),
        ("m.xls", b"\xd0\xcf\x11\xe0" + bytes(99), r"\.xls.*save it as \.xlsx"),
        ("m.xlsx", b"\xd0\xcf\x11\xe0" + bytes(99), "password"),
        ("m.ods", b"PK\3\4", r"\.ods"),
        ("m.csv", b"PK\3\4", "zip archive"),
        ("m.mps.zst", b"\x28\xb5\x2f\xfd", "Zstandard"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_another_format_is_named_with_the_way_in(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(ValueError, match=f"this is .*{message}"):
        lx.read(tmp_path / name)


@pytest.mark.parametrize(
    ("source", "name"),
    [("lazy-rows.lp", "m.txt"), ("lazy-rows.lp", "m.mps"), ("variables-down.csv", "m.txt")],
)
def test_the_content_decides_where_the_name_does_not(tmp_path, source, name):
    shutil.copy(FILES / source, tmp_path / name)
    assert lx.solve(lx.read(tmp_path / name)).fun == lx.solve(lx.read(FILES / source)).fun


@pytest.mark.parametrize("name", ["m.lp", "m.mod", "m"])
def test_mps_under_any_name(tmp_path, name):
    (tmp_path / name).write_text(MPS_TEXT)
    assert lx.read(tmp_path / name).shape == (4, 4)


def test_a_packed_table(tmp_path):
    (tmp_path / "M.CSV.BZ2").write_bytes(bz2.compress((FILES / "variables-down.csv").read_bytes()))
    assert lx.read(tmp_path / "M.CSV.BZ2").shape == (3, 3)
