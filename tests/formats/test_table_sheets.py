"""Tables in workbooks: which sheet is read, and which saved values are trusted."""

import datetime
import re
import zipfile

import openpyxl
import pytest
from workbooks import edit

import lsqlp_xp as lx


def diet(cost):
    return [["name", "a", "sense", "rhs"], ["cost", cost, "min"], ["need", 1, ">=", 10]]


def book_of(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def read(folder, book, **options):
    book.save(folder / "t.xlsx")
    return lx.read(folder / "t.xlsx", **options)


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_passed_over_unless_it_is_named(tmp_path, state):
    book = book_of(old=diet(2), new=diet(5))
    book["old"].sheet_state = state
    book.active = 1
    assert (read(tmp_path, book).c[0], read(tmp_path, book, sheet="old").c[0]) == (5, 2)


def test_a_hidden_row_counts(tmp_path):
    book = book_of(plan=diet(2))
    book["plan"].row_dimensions[3].hidden = True
    assert read(tmp_path, book).row_names == ["need"]


@pytest.mark.parametrize(
    ("first", "second", "target"),
    [
        (diet(2), diet(5), None),
        (diet(2), [["name", "a", "min"], ["cost", 5], ["need", 1, 10]], None),
        ([["x", "y"], [1, 2]], [["x", "y"], [1, 3]], "y"),
    ],
)
def test_several_sheets_that_could_be_the_model_are_refused(tmp_path, first, second, target):
    with pytest.raises(ValueError, match=r"\['May', 'June'\] could be the table.*--sheet"):
        read(tmp_path, book_of(May=first, June=second), target=target)


def test_the_one_sheet_with_a_model_is_found(tmp_path):
    book = book_of(about=[["author", "date"], ["Ann", "May"]], empty=[], plan=diet(2))
    with pytest.warns(UserWarning, match=r"only the sheet 'plan'.*not \['about'\]"):
        assert read(tmp_path, book).c[0] == 2


def with_saved_value(folder, rows, settings):
    """Gives each formula the saved value 4, and the workbook these settings of calculation."""
    book_of(plan=rows).save(folder / "t.xlsx")
    with zipfile.ZipFile(folder / "t.xlsx") as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(folder / "t.xlsx", "w") as archive:
        for name, text in parts.items():
            text = re.sub(r"<v ?/>|<v></v>", "<v>4</v>", text)
            archive.writestr(name, re.sub(r"<calcPr[^>]*/>", f"<calcPr {settings}/>", text))
    return folder / "t.xlsx"


def test_a_value_that_a_spreadsheet_saved_is_used(tmp_path):
    assert lx.read(with_saved_value(tmp_path, diet("=2*2"), 'calcId="191029"')).c[0] == 4


@pytest.mark.parametrize(
    "settings", ['calcMode="manual"', 'fullCalcOnLoad="1"', 'calcCompleted="0"']
)
def test_a_value_that_may_be_stale_is_refused(tmp_path, settings):
    with pytest.raises(ValueError, match=r"cell B2.*may be out of date.*automatic"):
        lx.read(with_saved_value(tmp_path, diet("=2*3"), settings))
    fit = [["x", "z", "y"], [1, "=A2*2", 2], [2, "=A3*2", 3]]
    with pytest.raises(ValueError, match=r"cell B2.*may be out of date"):
        lx.read(with_saved_value(tmp_path, fit, settings), target="y")
    assert lx.read(with_saved_value(tmp_path, diet(3), settings)).c[0] == 3


@pytest.mark.parametrize("merged", ["B3:C3", "E3:E4", "C5:C6"])
def test_a_number_in_merged_cells_is_refused(tmp_path, merged):
    rows = [["name", "a", "b", "min", "max"], ["profit", 1, 2], ["wood", 1, 2, None, 9]]
    book = book_of(
        plan=[*rows, ["glue", 2, 1, None, 8], ["time", 1, 1, None, 7], ["oil", 3, 1, None, 9]]
    )
    assert read(tmp_path, book).shape == (4, 2)
    book["plan"].merge_cells(merged)
    with pytest.raises(ValueError, match=f"merged cells {merged}.*Unmerge"):
        read(tmp_path, book)


def test_a_merged_title_is_no_matter(tmp_path):
    book = book_of(plan=[["Diet"], *diet(2)])
    book["plan"].merge_cells("A1:D1")
    with pytest.warns(UserWarning, match="the header is on line 2"):
        assert lx.solve(read(tmp_path, book)).fun == 20


def test_a_huge_merged_range_takes_no_memory(tmp_path):
    book_of(plan=diet(2)).save(tmp_path / "t.xlsx")
    merged = '<mergeCells><mergeCell ref="A9:XFD1048576"/></mergeCells>'
    edit(tmp_path / "t.xlsx", "</sheetData>", "</sheetData>" + merged)
    assert lx.read(tmp_path / "t.xlsx").c[0] == 2


def test_styles_are_needed_only_to_tell_dates_from_numbers(tmp_path):
    book = book_of(plan=[["when", "x", "y"], [datetime.date(2026, 5, 1), 1, 2]])
    assert read(tmp_path, book, target="y").row_names == ["2026-05-01 00:00:00"]
    book_of(plan=diet(2)).save(tmp_path / "t.xlsx")
    edit(tmp_path / "t.xlsx", "gray125", "no such pattern", "xl/styles.xml")
    assert lx.read(tmp_path / "t.xlsx").c[0] == 2
