"""The commands' output and errors, the list of devices, and the benchmark."""

import json
import sys
import types
import warnings

import pytest
from support import MPS_TEXT

import lsqlp_xp as lx
from lsqlp_xp.kernels import probe
from lsqlp_xp.throughput import benchmark


def document(result):
    """Returns the strict JSON that a command printed, after checking that it succeeded."""
    assert result[0] == 0, result[2]
    return json.loads(result[1], parse_constant=pytest.fail)


def test_solve(cli, tmp_path):
    (tmp_path / "m.mps").write_text(MPS_TEXT)
    output = document(cli("solve", "m.mps", "--json", "--ranging"))
    assert (output["status"], output["objective"], output["x"]["x"], output["ranging"]) == (
        "infeasible",
        None,
        None,
        None,
    )
    assert "above" in cli("solve", "m.mps")[1]
    output = document(cli("solve", "--example", "shipping", "--json", "--ranging"))
    assert (output["status"], output["objective"]) == ("optimal", pytest.approx(4737.5))
    assert output["ranging"]["costs"][1] == {
        "name": "north to port",
        "lower": pytest.approx(5.8),
        "upper": None,
    }
    assert "the basis holds" in cli("solve", "--example", "feed", "--ranging")[1]
    assert document(cli("solve", "--example", "feed", "--epsilon", 1e-3, "--json"))["violation"] > 0


def test_warnings_go_to_standard_error(cli, tmp_path):
    rows = "A title\nname,x,sense,rhs\ncost,2,min,\nneed,2,>=,3\nupper,-4,,\n"
    (tmp_path / "m.csv").write_text(rows)
    result = cli("solve", "m.csv", "--json")
    assert document(result)["crossed"] == "x"
    assert "warning: m.csv: the header is on line 2" in result[2]


def test_study_prints_the_summary_and_saves(cli, tmp_path):
    files = ("--out", "run.zarr", "--report", "a.html", "--csv", "a.csv")
    output = document(
        cli(
            "study",
            "--example",
            "feed",
            "--noise",
            "0.7%",
            "--samples",
            "1e3",
            "--seed",
            4,
            "--on",
            "A,c",
            "--json",
            *files,
        )
    )
    assert output == lx.study(lx.example("feed"), lx.Noise(0.007, on=("A", "c")), 1000, 4).summary()
    assert document(cli("report", "run.zarr", "--json", "--report", "b.html")) == output
    assert (tmp_path / "a.html").read_text() == (tmp_path / "b.html").read_text()
    assert (tmp_path / "a.csv").read_text().startswith("name,nominal,mean,std,min,max")


def test_other_sources_of_uncertainty(cli, tmp_path):
    (tmp_path / "u.csv").write_text("row,column,relative\nprofit,chairs,2%\n")
    (tmp_path / "s.csv").write_text(
        "scenario,row,column,value\nlean,timber,,4000\nrich,timber,,6000\n"
    )
    (tmp_path / "f.csv").write_text("t,y\n0,1.1\n1,2.9\n2,5.2\n")
    study = ("study", "--example", "workshop", "--json")
    assert document(cli(*study, "--uncertainty", "u.csv"))["drivers"][0]["column"] == "chairs"
    assert document(cli(*study, "--scenarios", "s.csv"))["samples"] == 2
    assert document(cli(*study, "--digits", 2, "--mixed-precision"))["noise"][0]["digits"] == 2
    fit = document(
        cli("study", "f.csv", "--target", "y", "--intercept", "--fit", "chebyshev", "--json")
    )
    assert fit["nominal"]["objective"] == pytest.approx(0.125)


def test_protect_and_stabilise(cli, tmp_path):
    plan = document(cli("protect", "--example", "workshop", "--noise", "1%", "--json"))
    assert plan["price"] == pytest.approx(plan["nominal"]["objective"] - plan["objective"])
    assert plan["check"] == {"samples": 10_000, "violated": 0}
    assert "No plan can hold" in cli("protect", "--example", "feed", "--budget", 2)[1]
    path = document(
        cli("stabilise", "--example", "sensor", "--samples", 50, "--json", "--plot", "p.svg")
    )
    assert path["recommended"] in [point["value"] for point in path["path"]]
    assert (tmp_path / "p.svg").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve absent.mps", "absent.mps: no such file"),
        ("solve .", "folder"),
        ("solve bad.mps", "bad.mps, line 12: '1,5' is not a number\n    x   "),
        ("study", "--example NAME"),
        ("study --example soup", "'feed'"),
        ("study --example feed --noise -1", "--noise"),
        ("study --example feed --noise lots", "'lots'"),
        ("study --example feed --noise 5", "could mean 5% or 500%"),
        ("protect --example feed --noise 1", "could mean 1% or 100%"),
        ("stabilise --example sensor --plot p.gif", "name it .svg, .png or .pdf"),
        ("study --example feed --noise 0", "moves nothing"),
        ("study --example feed --samples 0", "samples"),
        ("study --example feed --samples 1.5", "--samples"),
        ("study --example feed --on Q", "'Q'"),
        ("study --example feed --device cuda:99", "cuda:99"),
        ("study --example feed --report nowhere/x.html", "its folder does not exist"),
        ("study bad.mps --csv bad.mps", "would overwrite"),
        ("study --example feed --csv x.xls", "name it .csv, .tsv or .xlsx"),
        ("study --example feed --scenarios s.csv --noise 1%", "--scenarios"),
        ("study --example feed --fit nnls", "--target"),
        ("protect --example sensor", "not to a fit"),
        ("bench --device tpu", "device must be"),
        ("bench --workload simplex", "--workload must be"),
        ("bench --size 20", "rows x columns"),
        ("bench --size 5000x3", "from 2 to 1,000"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(cli, tmp_path, arguments, message):
    (tmp_path / "bad.mps").write_text(MPS_TEXT.replace("1.5", "1,5"))
    code, out, errors = cli(*arguments.split())
    assert (code, out) == (2, "")
    assert message in errors


def test_devices(cli):
    output = document(cli("devices", "--json", "--self-test"))
    assert output["devices"][0]["engines"] == ["fused", "array"]
    assert all(device["usable"] or device["reason"] for device in output["devices"])
    assert all(row["passed"] for row in output["self_test"])
    assert "instructions" in cli("devices")[1]


def broken_cupy(driver, count):
    """Returns a stand-in for CuPy that reports this driver and count, and cannot compile."""

    def fail(*_):
        raise RuntimeError("libnvrtc.so not found")

    class Array:
        __setitem__ = fail

    device = type(
        "Device",
        (),
        {"__init__": lambda *_: None, "__enter__": lambda _: None, "__exit__": lambda *_: None},
    )
    runtime = types.SimpleNamespace(driverGetVersion=lambda: driver, getDeviceCount=lambda: count)
    return types.SimpleNamespace(
        cuda=types.SimpleNamespace(runtime=runtime, Device=device), empty=lambda _: Array()
    )


@pytest.mark.parametrize(
    ("cupy", "cause"),
    [
        (None, "CuPy is not installed; pip install"),
        (broken_cupy(0, 0), "no NVIDIA driver"),
        (broken_cupy(12090, 0), "no CUDA device"),
        (broken_cupy(12090, 1), "lacks NVRTC.*pip install"),
    ],
)
def test_a_missing_gpu_is_explained(monkeypatch, recwarn, cupy, cause):
    # array-api-compat looks up cupy.ndarray for each type that it has not seen, and the stand-ins
    # lack that. A first study shows it the types, so this test does not rely on earlier ones.
    lx.study(lx.example("feed"), samples=5, device="cpu").summary()
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    for name in ("count_gpus", "why_unusable"):  # These are used without their caches.
        monkeypatch.setattr(probe, name, getattr(probe, name).__wrapped__)
    with pytest.raises(ValueError, match=cause):
        lx.study(lx.example("feed"), device="cuda")
    lx.study(lx.example("feed"), samples=5)
    assert not recwarn  # So brief a study would not have gone to a GPU.
    monkeypatch.setattr("lsqlp_xp.batch.placement.START_SECONDS", 0)
    assert lx.study(lx.example("feed"), samples=5).summary()["device"] == "cpu"
    assert len(recwarn) == (cupy is not None)


@pytest.mark.slow
def test_bench(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(benchmark, "QUICK_BATCHES", (1, 20))
    output = document(cli("bench", "--quick", "--device", "cpu", "--json", "--plot", "rates.png"))
    measured = {(row["workload"], row["engine"], row["dtype"]) for row in output["results"]}
    assert len(measured) == 2 * 2 * len(benchmark.WORKLOADS)
    assert all(
        row["verified"] and row["instances_per_second"] > 0
        for row in output["results"] + output["peers"]
    )
    assert (tmp_path / "rates.png").exists()


@pytest.mark.parametrize("size", ["7x3", "3 x 7"])
def test_bench_takes_workloads_and_a_size(cli, monkeypatch, size):
    monkeypatch.setattr(benchmark, "QUICK_BATCHES", (2,))
    chosen = ("--workload", "givens", "--workload", "nnls", "--size", size)
    output = document(cli("bench", "--quick", "--device", "cpu", "--json", *chosen))
    shape = [int(size[0]), int(size[-1])]
    assert output["shapes"] == {"givens": shape, "nnls": shape}
    assert [row["peer"] for row in output["peers"]] == ["scipy.optimize.nnls"]
    assert [row["verified"] for row in output["results"]] == [True] * 8


def test_bench_marks_wrong_answers(cli, monkeypatch):
    monkeypatch.setattr(benchmark, "QUICK_BATCHES", (2,))
    qr, least_norm = lx.linalg.qr, lx.Polyhedron.least_norm
    monkeypatch.setattr(lx.linalg, "qr", lambda A, **options: qr(2 * A, **options))

    def wrong_if_fused(polyhedron, engine, threads):
        solution = least_norm(polyhedron, engine=engine, threads=threads)
        solution.fun[-1] += engine == "fused"
        return solution

    monkeypatch.setattr(lx.Polyhedron, "least_norm", wrong_if_fused)
    chosen = ("--workload", "qr", "--workload", "polyhedron")
    code, out, _ = cli("bench", "--quick", "--device", "cpu", *chosen)
    assert (code, out.count("WRONG")) == (1, 4 + 2 + 1)  # The footer has the word too.


def test_the_crossover_is_where_the_device_stays_ahead():
    def rows(rates):
        common = {"workload": "nnls", "dtype": "float64", "verified": True}
        return [
            common | {"batch": 10**k, "instances_per_second": rate} for k, rate in enumerate(rates)
        ]

    assert benchmark.crossovers(rows([6, 4, 9, 50]), rows([5, 5, 5, 5]))[0]["batch"] == 100
    assert benchmark.crossovers(rows([1, 2]), rows([5, 5]))[0]["batch"] is None


def test_a_relative_width_that_looks_like_a_percentage_is_refused(cli, tmp_path):
    def errors(width):
        (tmp_path / "u.csv").write_text(f"row,column,relative\ncost,maize,2%\ncost,wheat,{width}\n")
        return cli("study", "--example", "feed", "--samples", 5, "--uncertainty", "u.csv")[2]

    assert "error: u.csv, line 3" in errors(15)
    assert "a relative width of 15 may be 15% or 1500%" in errors(15)
    assert "relative width" not in errors("150%") + errors(0.15)


@pytest.mark.parametrize("action", ["default", "error"])
@pytest.mark.parametrize("name", ["solve", "study", "protect"])
def test_a_readers_warning_is_one_plain_line(cli, tmp_path, name, action):
    (tmp_path / "t.csv").write_text("A title\nname,x,sense,rhs\ncost,2,min,\nneed,2,>=,3\n")
    with warnings.catch_warnings():
        warnings.simplefilter(action, UserWarning)
        code, _, errors = cli(name, "t.csv")
    assert code == 0
    assert errors.startswith("warning: t.csv: the header is on line 2")
    assert "ModelWarning" not in errors
