"""Runs the manual's four jobs, and checks the figures on their pages by independent sums."""

import html
import itertools
import re

import numpy as np
import pytest
from manual_pages import run_examples
from scipy import optimize
from support import ROOT

_, WAREHOUSES, WEATHER, ROTA, PLANTS = (ROOT / "docs/jobs.md").read_text("utf-8").split("\n## ")


def words_in(path):
    page = re.sub(r"(?s)<(svg|style).*?</\1>", "", path.read_text("utf-8"))
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def worst_five_percent(costs, weights):
    order = np.argsort(-costs)
    shares = np.diff(np.minimum(np.cumsum(weights[order]), 0.05), prepend=0)
    return shares @ costs[order] / 0.05


@pytest.mark.parametrize("job", [WAREHOUSES, WEATHER, PLANTS], ids=["sites", "weather", "plants"])
def test_a_job_takes_few_lines_beyond_its_model(job):
    assert 0 < sum(map(len, map(str.splitlines, job.split("```")[3::2]))) <= 15


def test_the_warehouses(cli, tmp_path):
    scope = run_examples(WAREHOUSES, cli, tmp_path)
    sales, freight = scope["sales"].to_numpy(), scope["freight"].to_numpy()
    outcomes = list(itertools.product(sales, (1, 0.6)))
    weights = np.tile([0.95, 0.05], 36) / 36

    def cost(demand, supply, opened=None):
        room = np.hstack([-1100 * supply * np.eye(8), np.kron(np.eye(8, 9), np.ones(30))])
        serve = np.hstack([np.zeros((30, 8)), np.tile(np.eye(30), 9)])
        low, high = (np.zeros(8), np.ones(8)) if opened is None else (opened, opened)
        return optimize.milp(
            np.r_[np.full(8, 2500), freight.ravel(), np.full(30, 25)],
            integrality=np.arange(278) < 8 * (opened is None),
            bounds=(np.r_[low, np.zeros(270)], np.r_[high, np.full(270, np.inf)]),
            constraints=[(room, -np.inf, 0), (serve, demand, demand)],
            options={"mip_rel_gap": 1e-9},
        )

    def costs(opened):
        return np.array([cost(*outcome, opened).fun for outcome in outcomes])

    plan = np.array(list(scope["best"].plan.values()))
    ours, nominal = costs(plan), costs(cost(sales.mean(axis=0), 1).x[:8].round())
    page = words_in(tmp_path / "warehouses.html")
    assert f"nominal plan by €{weights @ (nominal - ours):,.0f} on average" in page
    for name, each in (("this plan", ours), ("nominal plan", nominal), ("foresight", costs(None))):
        assert f"{name} €{weights @ each:,.0f} €{worst_five_percent(each, weights):,.0f}" in page
    # With room for all, each customer goes to the nearest open site, which bounds any plan's cost.
    for other in map(np.array, itertools.product((0.0, 1.0), repeat=8)):
        least = 2500 * other.sum() + freight[other > 0].min(axis=0, initial=25) @ sales.mean(axis=0)
        least += (
            (25 - 9) * weights @ [max(d.sum() - 1100 * s * other.sum(), 0) for d, s in outcomes]
        )
        assert least >= weights @ ours or weights @ costs(other) >= weights @ ours - 1e-6


def test_the_weather_years(cli, tmp_path):
    scope = run_examples(WEATHER, cli, tmp_path)
    hour = np.arange(168)
    shapes = np.c_[np.maximum(np.sin((hour % 24 - 6) * np.pi / 12), 0), 1 + 0.8 * np.sin(hour / 17)]
    years = np.array([shapes * sizes for sizes in scope["WEATHER"].values()])

    def best_for(some):
        rows = np.hstack([np.vstack(some), np.eye(168 * len(some))])
        costs = np.r_[1100, 2600, np.full(len(rows), 90 / len(some))]
        return optimize.linprog(costs, -rows, np.full(len(rows), -100)).x[:2]

    def costs(built):
        return built @ [1100, 2600] + 90 * np.maximum(100 - years @ built, 0).sum(axis=1)

    ours, page = costs(np.array([*scope["best"].plan.values()])), words_in(tmp_path / "build.html")
    assert ours.mean() == pytest.approx(costs(best_for(years)).mean(), rel=1e-6)
    for year, each in zip(scope["WEATHER"], ours, strict=True):
        assert f"year = {year} 20% ${each:,.0f}" in page
    for name, some in (("nominal plan", years[:1]), ("mean values", [years.mean(axis=0)])):
        assert f"{name} by ${(costs(best_for(some)) - ours).mean():,.0f} on average" in page
    foresight = [costs(best_for([year]))[k] for k, year in enumerate(years)]
    assert f"would be worth ${(ours - foresight).mean():,.0f} more" in page


def test_the_rota(cli, tmp_path):
    pytest.importorskip("openpyxl")
    run_examples(ROTA, cli, tmp_path)
    page = words_in(tmp_path / "rota.html")
    plan, nominal = np.array(re.findall(r"Rota!B\d (\d+) (\d+)", page), int).T
    weeks = np.loadtxt(tmp_path / "weeks.csv", delimiter=",", skiprows=1)
    on_duty = (np.arange(7)[:, None] - np.arange(7)) % 7 < 5
    pay = np.array([600, 640, 680, 680, 680, 680, 640])
    for name, people in (("this plan", plan), ("the nominal plan", nominal)):
        fails = (on_duty @ people < weeks).any(axis=1).sum() / 2
        assert f"{name} £{pay @ people:,} £{pay @ people:,} {fails:g}%" in page
    # A binary for each week lets the rota fail there, and ten may be used.
    excused = np.kron(np.eye(200), np.full((7, 1), 12))
    cheapest = optimize.milp(
        np.r_[pay, np.zeros(200)],
        integrality=np.ones(207),
        bounds=(0, np.r_[np.full(7, 99), np.ones(200)]),
        constraints=[
            (np.hstack([np.tile(on_duty, (200, 1)), excused]), weeks.ravel(), np.inf),
            (np.r_[np.zeros(7), np.ones(200)], 0, 10),
            (np.pad(on_duty * 1, ((0, 0), (0, 200))), np.sort(weeks, axis=0)[-11], np.inf),
        ],
    )
    assert pay @ plan == round(cheapest.fun)
    assert (on_duty @ plan < weeks).any(axis=1).sum() <= 10


def test_the_failing_plants(cli, tmp_path):
    scope = run_examples(PLANTS, cli, tmp_path)
    inputs, page = scope["study"].inputs, words_in(tmp_path / "plants.html")
    lack = 2600 * inputs["demand"] - 2400 * inputs["capacity"] - 1300
    assert f"There is no plan in {(lack > 0).mean():.0%} of the copies" in page
    assert (lack > 0).mean() == pytest.approx(0.3 * (1.3 - 2500 / 2600) / 0.5, abs=0.01)
    assert "When capacity is 0.5 and demand is at least 0.96," in page
    # The southern demand is the largest limit, so a unit is the smallest share of that one.
    typical, hardest = np.ceil(np.sort(lack[lack > 0][:25])[[12, 24]])
    assert re.findall(r"lower south by (\d+)\.", page) == [f"{typical:.0f}", f"{hardest:.0f}"]
    change = scope["lx"].repair(scope["failed"], rows="small").changes
    assert change == pytest.approx({"small": lack[lack > 0][0]})
