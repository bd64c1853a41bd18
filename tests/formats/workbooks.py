"""Writes workbooks that are set up for Solver."""

import re
import zipfile

import openpyxl
from openpyxl.workbook.defined_name import DefinedName

RELATIONS = {"<=": 1, "=": 2, ">=": 3, "int": 4, "bin": 5, "dif": 6}


def fill(sheet, rows):
    """From a list of rows, or from a value for each address."""
    if isinstance(rows, dict):
        for address, value in rows.items():
            sheet[address] = value
    else:
        for row in rows:
            sheet.append(row)


def set_up(sheet, variables, objective, goal, constraints=(), **others):
    """Addresses are of this sheet unless they name another. A name that is None is left out."""
    title = "'" + sheet.title.replace("'", "''") + "'"

    def full(text):
        pinned = re.sub(r"\b([A-Z])(\d+)\b", r"$\1$\2", str(text))
        return re.sub(r"(?<![!:])(?=\$[A-Z]\$)", lambda _: f"{title}!", pinned)

    names = {"adj": variables, "opt": objective, "typ": goal, "neg": 1, "num": len(constraints)}
    for k, (left, relation, right) in enumerate(constraints, 1):
        names |= {f"lhs{k}": left, f"rel{k}": RELATIONS[relation], f"rhs{k}": right}
    for name, text in (names | others).items():
        if text is not None:
            own = DefinedName(f"solver_{name}", attr_text=full(text), hidden=True)
            sheet.defined_names[own.name] = own


def workbook(rows, *dialog, title="Plan", names=None, **others):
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
    """As a spreadsheet program does beside each formula."""
    for address, value in values.items():
        edit(path, rf'(<c r="{address}"[^>]*><f.*?</f>)<v\s*(/>|></v>)', rf"\1<v>{value}</v>")
