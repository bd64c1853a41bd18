"""The README, the manual, and the commands' help."""

import re
import shlex
import shutil

import pytest
from manual_pages import run_examples
from support import ROOT

import lsqlp_xp as lx
from lsqlp_xp.cli import app
from lsqlp_xp.cli.help import EXAMPLES, OTHERS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# This newsvendor stands in for the SMPS files that docs/files.md names.
SMPS = {
    "storm.cor": (
        "NAME news\nROWS\n N cost\n L stock\n L demand\nCOLUMNS\n buy cost 3 stock -1\n"
        " sell cost -5 stock 1\n sell demand 1\nRHS\n RHS demand 100\nENDATA\n"
    ),
    "storm.tim": "TIME news\nPERIODS\n buy cost first\n sell stock second\nENDATA\n",
    "storm.sto": "STOCH news\nINDEP DISCRETE\n RHS demand 50 0.5\n RHS demand 150 0.5\nENDATA\n",
}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page, cli, tmp_path):
    for name, content in SMPS.items():
        (tmp_path / name).write_text(content)
    run_examples(page.read_text(encoding="utf-8"), cli, tmp_path)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_each_link_leads_to_a_file_and_its_heading(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            words = (re.sub(r"[^\w -]", "", heading).lower() for heading in headings)
            assert anchor in [heading.replace(" ", "-") for heading in words]


def test_the_reference_lists_every_public_name():
    listed = re.findall(
        r":: lsqlp_xp\.([\w.]+)", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE
    )
    public = {*lx.__all__, *(f"linalg.{name}" for name in lx.linalg.__all__)} - {"linalg"}
    assert public <= set(listed)


@pytest.mark.parametrize("name", [command.name for command in app.registered_commands])
def test_every_option_of_a_long_help_is_in_a_group(name, cli):
    code, out, _ = cli(name, "--help")
    assert code == 0
    assert re.findall(r"^  (-\S+)", out.partition(f"{OTHERS}:")[2], re.MULTILINE) in (
        [],
        ["--help"],
    )


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_help_leads_with_examples_that_run(name, cli, tmp_path):
    shutil.copy(ROOT / "docs" / "mix.xlsx", tmp_path)
    shutil.copy(ROOT / "lsqlp_xp" / "examples" / "factory.mps", tmp_path / "plan.mps")
    examples = cli(name, "--help")[1].split("\n\n")[2]
    lines = re.findall(r"^    lsqlp-xp (.*)", examples, re.MULTILINE)
    assert lines
    for line in lines:
        code, _, errors = cli(*shlex.split(line))
        assert code == 0, errors
