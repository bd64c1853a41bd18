"""Tests that each command's report fills at most one screen, and that --details has the rest."""

import re
from pathlib import Path

import numpy as np
import pytest
from report.test_screen import EXPONENT, assert_fits

COUNT = 60
PARAMETERS = ("--parameters", "prices.csv")


@pytest.fixture
def shop(cli):
    """Writes a model in which a dearer unit of one resource drops 60 products one by one."""
    products = range(COUNT)
    gains = " + ".join(f"{80_000 + 1000 * k} x{k}" for k in products)
    total = " + ".join(f"2 x{k}" for k in products)
    rows = "".join(f" most{k}: 3 x{k} <= 3000\n" for k in products)
    Path("shop.lp").write_text(
        f"Maximize\n gain: {gains} - 2 buy\nSubject To\n use: {total} - 2 buy <= 0\n{rows}End\n"
    )
    lines = ["parameter,distribution,how,block,row,column"]
    lines += ['price,"uniform(-150000, -70000)",sets,c,,buy']
    lines += [f'room{k},"uniform(2000, 4000)",sets,b,most{k},' for k in range(40)]
    Path("prices.csv").write_text("\n".join(lines))
    return "shop.lp"


@pytest.mark.parametrize(
    ("arguments", "row", "count"),
    [
        (("study", *PARAMETERS, "--samples", 200), r"(x\d+|buy) +[\d,]+  .*%", 40),
        (("sweep", *PARAMETERS, "--parameter", "price"), r"-\d+,000 ", COUNT + 2),
        (("sobol", *PARAMETERS, "--samples", 16), r"(room\d+|price) ", 41),
        (("protect", "--noise", "1%", "--samples", 50), r"x\d+ ", COUNT),
        (("stabilise", "--samples", 8), r"x\d+ ", COUNT),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_a_long_report_is_cut_to_one_screen(cli, shop, arguments, row, count):
    command, *options = arguments
    code, screen, errors = cli(command, shop, *options)
    assert code == 0, errors
    assert_fits(screen)
    assert screen.splitlines()[-1].startswith("--details prints the rest")
    whole = cli(command, shop, *options, "--details")[1]
    assert len(re.findall(f"(?m)^{row}", whole)) == count
    assert not EXPONENT.search(screen + whole)


def test_a_sweep_on_one_screen_spans_its_whole_range(cli, shop):
    screen = cli("sweep", shop, *PARAMETERS, "--parameter", "price")[1]
    rows = dict(re.findall(r"(?m)^(-\d+,000) +([\d,]+) ", screen))
    best = 1000 * np.sum(10_000 + 1000 * np.arange(COUNT))
    assert (rows["-150,000"], rows["-70,000"]) == ("0", f"{best:,}")


def test_the_title_and_the_unit_reach_the_screen_and_the_page(cli):
    labels = ("--title", "Next year [draft]", "--unit", "€", "--report", "plan.html")
    study = ("study", "--example", "factory", "--samples", 100, "--out", "run.zarr")
    for arguments in (study, ("report", "run.zarr")):
        code, screen, errors = cli(*arguments, *labels)
        assert code == 0, errors
        assert_fits(screen)
        assert screen.startswith("Next year [draft]\n")
        page = Path("plan.html").read_text("utf-8")
        Path("plan.html").unlink()
        assert "<h1>Next year [draft]</h1>" in page
        for text in (screen, page):
            assert "€131,961 as planned" in " ".join(text.split())
    assert "competing plans" not in screen
    assert "competing plans" in cli("report", "run.zarr", "--details")[1]
