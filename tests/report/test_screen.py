"""Tests that a report fills at most one screen, and that its details hold the rest."""

import io
import re

import pytest
from plans import words
from report.studies import KINDS, study_of
from rich.console import Console

from lsqlp_xp.text.digest import Table
from lsqlp_xp.text.screen import Paragraph, Passage, headed, paragraphs, show_screen

EXPONENT = re.compile(r"\de[+-]\d")


def assert_fits(text):
    lines = text.splitlines()
    assert len(lines) <= 35
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_study_fits_and_has_no_exponent(kind):
    study = study_of(kind)
    screen = study.to_text(title="A title " * 15, unit="thousand euros a year")
    assert_fits(screen)
    assert_fits(str(study))
    assert screen.splitlines()[-1].startswith("For the rest, print study.to_text(details=True)")
    assert not EXPONENT.search(screen + study.to_text(details=True))


@pytest.mark.parametrize("kind", KINDS)
def test_the_details_have_every_finding(kind):
    study = study_of(kind)
    details = "".join(study.to_text(details=True).split())
    findings = study.summary()["findings"]
    for finding in findings if study.summary()["meaningful"] else findings[:1]:
        assert "".join(finding["text"].removeprefix("The answer is stable.").split()) in details


@pytest.mark.parametrize(
    ("kind", "phrases"),
    [
        ("noise", ["The cost lies between", "The answer is unstable", "wheat"]),
        ("fit", ["The answer is unstable", "1. observation"]),
        ("parameters", ["a loss: profit below 0", "When steel price change", "1. steel price"]),
        ("integer", ["The decisions", "open_glasgow yes", "open_derby yes", "The cost lies"]),
        ("scenarios", ["5 scenarios", "1987 optimal", "capacity(solar)", "capacity(gas)"]),
        (
            "infeasible copies",
            ["When capacity is at most 90, there is no plan", "lies with the rows"],
        ),
        ("commit", ["build = 100 fixed today", "no feasible plan after the commitment"]),
    ],
)
def test_the_screen_keeps_what_matters_in_order(kind, phrases):
    assert re.search(".*".join(map(re.escape, phrases)), words(study_of(kind)))


def screen_of(passages, **options):
    console = Console(file=io.StringIO(), width=200)
    show_screen(console, passages, "The rest is elsewhere.", **options)
    return [line.rstrip() for line in console.file.getvalue().splitlines()]


def test_a_long_table_fills_the_room_that_is_left_and_counts_the_rest():
    table = Table(["name", "value"], [[f"x{k}", "1"] for k in range(100)])
    lines = screen_of([Passage(table=table, is_list=True), headed(["Verdict", "Reason"])])
    assert len(lines) == 35
    assert lines[-7].startswith("x26 ")
    assert lines[-6:] == ["… and 73 more.", "", "Verdict", "Reason", "", "The rest is elsewhere."]


def test_a_report_that_fits_need_not_point_to_more():
    assert screen_of([headed(["All", "there is"])], only_if_cut=True) == ["All", "there is"]
    long = Passage("", paragraphs(["line"] * 40))
    assert screen_of([long], only_if_cut=True)[-1] == "The rest is elsewhere."


def test_a_paragraph_that_is_cut_points_to_the_rest():
    lines = screen_of([headed(["word " * 1000])], only_if_cut=True)
    assert lines[-3].endswith("…")
    assert lines[-1] == "The rest is elsewhere."


def test_paragraphs_go_on_only_where_all_of_them_can():
    def causes(count):
        return Passage("", [Paragraph("Cause.", more="word " * 20)] * count)

    assert screen_of([causes(16)])[0].startswith("Cause. word")
    assert screen_of([causes(17)])[:18] == ["Cause."] * 17 + [""]
