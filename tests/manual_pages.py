"""Runs the examples in a page of the manual."""

import contextlib
import io
import re
import shlex
import shutil

import pytest
from support import ROOT


def run_examples(text, cli, tmp_path):
    """A block with a title is saved, and python and console blocks run.

    In a console block every line of output must appear. In Python, so must a comment after a print.
    Returns the names that the Python blocks defined.
    """
    scope = {}
    for name in ("mix.xlsx", "rota.xlsx", "weeks.csv"):
        shutil.copy(ROOT / "docs" / name, tmp_path)
    for tool in re.findall(r"^import (cobra|linopy|pyomo)\b", text, re.MULTILINE):
        pytest.importorskip(tool, reason="needs the tools extra")
    for language, title, block in re.findall(
        r'^```([\w{}-]+)(?: title="(.+)")?\n((?s:.*?))^```', text, re.MULTILINE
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
    return scope
