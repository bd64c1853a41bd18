"""The package's shape, and the code in its documentation."""

import collections
import contextlib
import doctest
import importlib
import io
import pkgutil
import re
import shlex
import subprocess
import sys

import pytest
from support import ROOT

import lsqlp_xp as lx

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_no_folder_is_crowded():
    files = [*(ROOT / "lsqlp_xp").rglob("*.py"), *(ROOT / "tests").rglob("*.py")]
    ((folder, count),) = collections.Counter(file.parent for file in files).most_common(1)
    assert count <= 15, folder


def test_importing_and_studying_load_nothing_heavy():
    code = (
        "import sys, lsqlp_xp as lx; lx.study(lx.example('feed'), "
        "device='cpu').summary(); print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    heavy = {
        "scipy",
        "highspy",
        "daqp",
        "pandas",
        "matplotlib",
        "rich",
        "typer",
        "jinja2",
        "zarr",
        "dask",
        "distributed",
        "cupy",
        "torch",
        "jax",
    }
    assert not loaded & heavy


def test_docstring_examples():
    names = [
        module.name
        for module in pkgutil.walk_packages(lx.__path__, "lsqlp_xp.")
        if "__main__" not in module.name
    ]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) >= 3


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_documentation(page, cli, tmp_path):
    """Links lead somewhere. A csv block is saved under its title, and python and console blocks
    run.

    In a console block every line of output must appear. In Python, so must a comment after a print.
    """
    text, scope = page.read_text(encoding="utf-8"), {}
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists()
    for language, title, block in re.findall(
        r'^```(\w+)(?: title="(.+)")?\n((?s:.*?))^```', text, re.MULTILINE
    ):
        if title:
            (tmp_path / title).write_text(block, encoding="utf-8")
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(block, scope)
            for promised in re.findall(r"print\(.*\)  # (.*)", block):
                assert promised in printed.getvalue()
        elif language == "console":
            for line, shown in re.findall(
                r"^\$ lsqlp-xp (.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE
            ):
                code, out, errors = cli(*shlex.split(line))
                assert code == 0, errors
                for promised in shown.splitlines():
                    assert promised == "…" or " ".join(promised.split()) in " ".join(out.split())
