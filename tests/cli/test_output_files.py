"""What --csv, --report and --plot replace, and how files are written."""

import errno
import os
import resource
import stat
import subprocess
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pytest
from PIL import Image
from support import command, feed

import lsqlp_xp as lx

STUDY = ("study", "--example", "feed", "--samples", 100)
SOLVE = ("solve", "--example", "workshop")
FIT = ("solve", "--example", "sensor")
PROTECT = ("protect", "--example", "workshop", "--samples", 10)
STABILISE = ("stabilise", "--example", "sensor", "--samples", 5)
WRITERS = [
    (*STUDY, "--csv", "out.csv"),
    (*STUDY, "--csv", "out.xlsx"),
    (*STUDY, "--report", "out.html"),
    (*SOLVE, "--csv", "out.tsv"),
    (*FIT, "--csv", "out.csv"),
    (*PROTECT, "--csv", "out.csv"),
    (*STABILISE, "--plot", "out.svg"),
    (*STABILISE, "--plot", "out.PNG"),
    (*STABILISE, "--plot", "out.pdf"),
    ("papers", "--report", "out.html"),
]


def label(arguments):
    return f"{arguments[0]} {arguments[-1]}"


def assert_refused(cli, *arguments):
    """Checks that the command leaves the file in its last argument alone, and does no work.

    A command that had done any work would have printed its result.
    """
    before = Path(arguments[-1]).read_bytes()
    code, out, errors = cli(*arguments)
    assert (code, out) == (2, "")
    assert "--overwrite" in errors
    assert Path(arguments[-1]).read_bytes() == before


@pytest.mark.parametrize("arguments", WRITERS, ids=label)
def test_only_a_file_of_ours_is_replaced_unasked(cli, arguments):
    file = Path(arguments[-1])
    file.write_text("years of work")
    assert_refused(cli, *arguments)
    assert cli(*arguments, "--overwrite")[0] == 0
    assert b"years of work" not in file.read_bytes()
    assert cli(*arguments)[0] == 0
    assert os.listdir() == [file.name]


def test_the_other_commands_refuse_too(cli):
    feed(10, out="run.zarr")
    Path("mine.svg").write_text("<svg/>")
    assert_refused(cli, "bench", "--plot", "mine.svg")
    assert_refused(cli, "report", "run.zarr", "--csv", "mine.svg")
    assert_refused(cli, "report", "run.zarr", "--report", "mine.svg")
    assert cli("report", "run.zarr", "--report", "mine.svg", "--overwrite")[0] == 0


def test_somebody_elses_workbook_is_not_replaced(cli):
    book = openpyxl.Workbook()
    book.create_sheet("Prices")
    book.save("budget.xlsx")
    assert_refused(cli, *STUDY, "--csv", "budget.xlsx")
    study = feed(10)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        study.to_csv("budget.xlsx")
    assert "Prices" in openpyxl.load_workbook("budget.xlsx")
    study.to_csv("budget.xlsx", overwrite=True)
    study.to_csv("budget.xlsx")
    assert openpyxl.load_workbook("budget.xlsx").sheetnames == [
        "variables",
        "Summary",
        "Plan",
        "Shadow prices",
        "Risks",
    ]


@pytest.mark.parametrize("edit", ["sheet", "cell", "number", "part"])
def test_a_workbook_of_ours_that_was_edited_is_no_longer_ours(cli, edit):
    cli(*SOLVE, "--csv", "plan.xlsx")
    if edit == "part":  # This keeps the archive's comment.
        with zipfile.ZipFile("plan.xlsx", "a") as archive:
            archive.writestr("xl/notes.xml", "<notes/>")
    else:
        book = openpyxl.load_workbook("plan.xlsx")
        sheet = book.create_sheet() if edit == "sheet" else book.active
        sheet["B2" if edit == "number" else "H1"] = 7.5
        book.save("plan.xlsx")
    assert_refused(cli, *SOLVE, "--csv", "plan.xlsx")


@pytest.mark.parametrize(
    "text",
    [
        "name,value\r\nsteel,4.5\r\n",
        "name,value,reduced_cost\r\nchairs,1.0,0.0\r\nask Kim about this\r\n",
        "name,value,reduced_cost\r\nchairs,1.0,0.0\r\ntotal,=SUM(B2),\r\n",
        "name,value,reduced_cost\r\nchairs,1.0,0.0,2.0\r\n",
        "name,value,reduced_cost,note\r\nchairs,1.0,0.0,2.0\r\n",
        "name,value,reduced_cost\r\nchairs,1,0\r\n",
        "name,value,reduced_cost\r\nchairs,1.0,0.0\r\n\r\n",
        "name,value,reduced_cost\r\nchaises \xe0 dos,1.0,0.0\r\n",
    ],
)
def test_a_table_that_only_resembles_ours_is_kept(cli, text):
    Path("plan.csv").write_bytes(text.encode("cp1252"))
    assert_refused(cli, *SOLVE, "--csv", "plan.csv")
    assert_refused(cli, *FIT, "--csv", "plan.csv")


@pytest.mark.parametrize("file", ["out.csv", "out.tsv"])
def test_a_table_of_ours_is_known_whatever_its_names(cli, file):
    names = ["=1+1", 'a "b", c', "two\nlines", "größe", "\ttab", "'-x"]
    model = lx.LinearProgram([1] * 6, [[1] * 6], 1, column_names=names)
    lx.study(model, samples=5, device="cpu").to_csv(file)
    assert cli(*SOLVE, "--csv", file)[0] == 0


def test_a_sealed_plot_is_a_valid_image_and_an_edit_breaks_the_seal(cli):
    path = lx.stability_path(lx.example("sensor"), samples=5, values=[0.1, 1], device="cpu")
    for name in ("p", "p.svg", "p.jpg"):
        path.plot(name)
    for name, kind in (("p.png", "PNG"), ("p.jpg", "JPEG")):
        with Image.open(name) as image:
            assert image.format == kind
            image.verify()
    assert ElementTree.parse("p.svg").getroot().tag.endswith("svg")
    Path("p.svg").write_text(Path("p.svg").read_text().replace("</svg>", "<text>!</text></svg>"))
    assert_refused(cli, *STABILISE, "--plot", "p.svg")


def test_a_file_that_appears_during_the_run_is_kept_and_the_report_is_written(cli, monkeypatch):
    def study(*arguments, **options):
        Path("out.csv").write_text("typed meanwhile")
        return lx.study(*arguments, **options)

    monkeypatch.setattr("lsqlp_xp.cli.commands.study.study", study)
    code, _, errors = cli(*STUDY, "--csv", "out.csv", "--report", "out.html")
    assert (code, Path("out.csv").read_text()) == (2, "typed meanwhile")
    assert "Wrote out.html" in errors


@pytest.mark.parametrize("name", ["solve", "protect"])
def test_an_earlier_plan_does_not_pass_for_that_of_a_model_without_one(cli, name):
    for side, lines in ((5, 2), (-5, 1), (5, 2)):
        Path("m.csv").write_text(f"name,x,sense,rhs\ncost,1,min,\nroom,2,<=,{side}\n")
        code, _, errors = cli(name, "m.csv", "--csv", "plan.csv")
        assert (code, len(Path("plan.csv").read_text().splitlines())) == (0, lines)
        assert ("now holds only its header" in errors) == (side < 0)


def test_replacing_a_table_does_not_cost_the_store(cli):
    saved = (*STUDY, "--out", "run.zarr")
    assert cli(*saved, "--samples", 300)[0] == 0
    Path("mine.csv").write_text("years of work")
    for resume in ((), ("--resume",)):
        assert "both --resume and --overwrite" in cli(*saved, *resume, "--csv", "mine.csv")[2]
    assert cli(*saved, "--csv", "mine.csv", "--resume", "--overwrite")[0] == 0
    assert Path("mine.csv").read_text().startswith("name,nominal")
    assert "another study" in cli(*saved, "--seed", 1, "--resume", "--overwrite")[2]
    assert lx.load("run.zarr").samples == 300
    assert cli(*saved, "--overwrite")[0] == 0
    assert lx.load("run.zarr").samples == 100


@pytest.mark.parametrize(
    "arguments",
    [
        (*STUDY, "--report", "r.html"),
        (*STUDY, "--csv", "r.csv"),
        (*STUDY, "--csv", "r.xlsx"),
        ("study", "--example", "factory", "--samples", 10, "--csv", "long.xlsx"),
        (*STABILISE, "--plot", "r.png"),
    ],
    ids=label,
)
def test_an_earlier_file_is_replaced_whole_or_not_at_all(cli, arguments):
    assert cli(*arguments)[0] == 0
    before = Path(arguments[-1]).read_bytes()
    done = subprocess.run(
        command(*arguments, "--seed", 1),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (512, 512)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert f"{arguments[-1]}: {os.strerror(errno.EFBIG)}" in done.stderr
    assert "Traceback" not in done.stderr
    assert Path(arguments[-1]).read_bytes() == before
    assert os.listdir() == [arguments[-1]]


def test_a_file_is_synced_before_its_rename_and_its_folder_after(tmp_path, monkeypatch):
    study, file, seen = feed(10), tmp_path / "out.csv", []
    file.write_text("earlier")

    def fsync(descriptor):
        status = os.fstat(descriptor)
        seen.append(
            ("folder" if stat.S_ISDIR(status.st_mode) else status.st_size, file.read_text())
        )

    monkeypatch.setattr(os, "fsync", fsync)
    study.to_csv(file)
    assert seen == [(file.stat().st_size, "earlier"), ("folder", file.read_text())]


def test_permissions_and_symbolic_links_are_kept(cli):
    Path("reports").mkdir()
    Path("latest.csv").symlink_to("reports/plan.csv")
    assert cli(*SOLVE, "--csv", "latest.csv")[0] == 0
    Path("plain").touch()
    assert Path("latest.csv").stat().st_mode == Path("plain").stat().st_mode
    Path("latest.csv").chmod(0o640)
    assert cli(*PROTECT, "--csv", "latest.csv")[0] == 0
    assert Path("latest.csv").is_symlink()
    assert Path("reports/plan.csv").read_text().startswith("name,nominal,protected")
    assert stat.S_IMODE(Path("reports/plan.csv").stat().st_mode) == 0o640


def test_an_empty_file_may_be_replaced(cli):
    Path("tmp.k3J").touch()
    assert cli(*SOLVE, "--csv", "tmp.k3J")[0] == 0
    assert "chairs" in Path("tmp.k3J").read_text()


def test_a_named_pipe_is_written_and_not_replaced(cli):
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        assert cli(*SOLVE, "--csv", "pipe")[0] == 0
        assert reader.read().startswith("name,value,reduced_cost")
    assert Path("pipe").is_fifo()


def test_standard_output_gets_the_table_after_what_was_printed(tmp_path):
    (tmp_path / "stdout").symlink_to("/dev/fd/1")  # This is what /dev/stdout is.
    line = command(*SOLVE, "--json", "--csv", tmp_path / "stdout")
    piped = subprocess.run(line, capture_output=True, text=True, check=True).stdout
    assert "}\nname,value,reduced_cost\n" in piped
    (tmp_path / "log").write_text("earlier\n")
    with open(tmp_path / "log", "a") as log:
        subprocess.run(line, stdout=log, check=True)
    assert (tmp_path / "log").read_text() == f"earlier\n{piped}"
