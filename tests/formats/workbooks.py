"""Writes workbooks that are set up for Solver, and has the fixtures that read them back."""

import re
import zipfile

import openpyxl
import pytest
from openpyxl.utils import quote_sheetname
from openpyxl.workbook.defined_name import DefinedName

import lsqlp_xp as lx

RELATIONS = {"<=": 1, "=": 2, ">=": 3, "int": 4, "bin": 5, "dif": 6}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "shop.xlsx"


@pytest.fixture
def read(path):
    """Returns a function that saves a workbook at `path` and reads its model."""

    def read(book, **options):
        book.save(path)
        return lx.read(path, **options)

    return read


def fill(sheet, rows):
    """Fills a sheet from a list of rows, or from a value for each address."""
    if isinstance(rows, dict):
        for address, value in rows.items():
            sheet[address] = value
    else:
        for row in rows:
            sheet.append(row)


def set_up(sheet, variables, objective, goal, constraints=(), **others):
    """Saves Solver's dialog in the sheet's hidden names. A setting that is None is left out.

    Addresses are of this sheet unless they name another.
    """
    title = quote_sheetname(sheet.title)

    def full(text):
        pinned = re.sub(r"\b([A-Z])(\d+)\b", r"$\1$\2", str(text))
        return re.sub(r"(?<![!:])(?=\$[A-Z]\$)", lambda _: f"{title}!", pinned)

    names = {"adj": variables, "opt": objective, "typ": goal, "neg": 1, "num": len(constraints)}
    for k, (left, relation, right) in enumerate(constraints, 1):
        names |= {f"lhs{k}": left, f"rel{k}": RELATIONS[relation], f"rhs{k}": right}
    for name, text in (names | others).items():
        if text is not None:
            defined = DefinedName(f"solver_{name}", attr_text=full(text), hidden=True)
            sheet.defined_names[defined.name] = defined


def workbook(rows, *dialog, title="Plan", names=None, **others):
    """Returns a workbook of one sheet, with its dialog and some defined names."""
    book = openpyxl.Workbook()
    book.active.title = title
    fill(book.active, rows)
    set_up(book.active, *dialog, **others)
    for name, text in (names or {}).items():
        book.defined_names[name] = DefinedName(name, attr_text=text)
    return book


def edit(path, old, new, part="xl/worksheets/sheet1.xml"):
    """Replaces a pattern in the file's XML, for what openpyxl cannot write."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    parts[part], count = re.subn(old, new, parts[part])
    assert count
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)


def save_values(path, **values):
    """Saves a value beside each of these formulas, as a spreadsheet program does."""
    for address, value in values.items():
        edit(path, rf'(<c r="{address}"[^>]*><f.*?</f>)<v\s*(/>|></v>)', rf"\1<v>{value}</v>")
