"""The package's shape, and the code in its docstrings."""

import collections
import doctest
import importlib
import pkgutil
import subprocess
import sys

from support import ROOT

import lsqlp_xp as lx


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
