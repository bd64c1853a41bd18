"""A real cluster of two worker processes, on this machine's loopback interface."""

import json
import os
import signal
import socket

import numpy as np
import pytest
from distributed import Client, LocalCluster
from plans import FACTORY_OUTPUTS, factory, merit_order, network
from support import assert_same, feed

import lsqlp_xp as lx


@pytest.fixture(scope="module")
def client():
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**settings) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def test_the_result_equals_the_local_one(client, tmp_path):
    assert_same(feed(300_000, client=client, out=tmp_path / "run.zarr"), feed(300_000))
    assert_same(feed(10**8, client=client, until=0.005), feed(10**8, until=0.005))
    assert_same(
        *(
            lx.study(lx.example("sensor"), samples=500, device="cpu", chunk=64, client=c)
            for c in (client, None)
        )
    )


def test_parameters_give_the_local_result(client):
    def both(model, parameters, **options):
        return (
            lx.study(model, parameters, 900, device="cpu", chunk=100, client=c, **options)
            for c in (client, None)
        )

    for got, want in (
        both(*factory(), outputs=FACTORY_OUTPUTS, commit="make_*_q1", sampling="sobol"),
        both(*network("both")),
        both(lx.example("warehouses"), lx.Parameter("demand", "uniform(0.7, 1.3)").scales("b")),
        both(lambda p: merit_order(60 / p), lx.Parameter("p", "uniform(1, 2)")),
    ):
        for name in ("fun", "x", "inputs", "outputs", "regret"):
            np.testing.assert_equal(getattr(got, name), getattr(want, name))


def test_the_model_is_sent_once_and_few_chunks_are_in_flight(client, monkeypatch):
    submitted, submit, ahead = [], client.submit, []
    monkeypatch.setattr(client, "submit", lambda *a, **k: submitted.append(a) or submit(*a, **k))
    feed(
        20_000,
        client=client,
        chunk=100,
        progress=lambda done, _: ahead.append(
            sum(isinstance(v, range) for c in submitted for v in c) - done // 100
        ),
    )
    assert sum(isinstance(value, bytes) for call in submitted for value in call) == 1
    assert 2 <= max(ahead) <= 24


def test_from_the_command_line(client, cli):
    arguments = ("study", "--example", "feed", "--device", "cpu", "--json")
    assert json.loads(cli(*arguments, "--scheduler", client.scheduler.address)[1]) == json.loads(
        cli(*arguments)[1]
    )


def test_a_worker_is_killed_half_way(client):
    victims = list(client.run(os.getpid).values())[:1]

    def kill(done, total):
        if done > total // 2 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    assert_same(
        feed(400_000, client=client, chunk=10_000, progress=kill), feed(400_000, chunk=10_000)
    )
    assert victims == []


def test_an_unreachable_scheduler(cli, monkeypatch, tmp_path):
    monkeypatch.setattr("lsqlp_xp.runs.cluster.CONNECT_SECONDS", 0.5)
    feed(10, out=tmp_path / "run.zarr")
    with socket.socket() as closed:  # bound, so nothing else has the port, but not listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        code, _, errors = cli(
            "study", "--example", "feed", "--scheduler", address, "--out", "run.zarr", "--overwrite"
        )
    assert code == 2
    assert f"cannot reach a Dask scheduler at {address}" in errors
    assert lx.load(tmp_path / "run.zarr").samples == 10


def test_a_decision_equals_the_local_one(client):
    grid, (gas, _, rain) = network("both")
    for model, parameters, commit in [(*factory(), "make_*_q1"), (grid, [gas, rain], "coal_?")]:
        got, want = (
            lx.decide(model, parameters, 60, commit=commit, device="cpu", client=c)
            for c in (client, None)
        )
        assert got.status == want.status == lx.Status.OPTIMAL
        assert got.plan == pytest.approx(want.plan)
        assert got.fun == pytest.approx(want.fun)
