"""Integer variables are kept by a model, refused by a few calls, and relaxed only on request."""

import json

import numpy as np
import pytest

import lsqlp_xp as lx

VAN = lx.LinearProgram(
    [7, 9, 5, 12], [[3, 4, 5, 6]], row_upper=8, upper=1, maximize=True, integrality=[1, 1, 0, 1]
)
LOAD = lx.Parameter("load", "uniform(7, 9)").sets("b")


@pytest.mark.parametrize(
    ("given", "want"),
    [(None, [0, 0]), (1, [1, 1]), (False, [0, 0]), ([0, 1], [0, 1]), (np.eye(2)[0] > 0, [1, 0])],
)
def test_integrality_is_an_array_of_bools(given, want):
    integrality = lx.LinearProgram([1, 1], [[1, 1]], integrality=given).integrality
    assert integrality.dtype == bool
    assert integrality.tolist() == want


@pytest.mark.parametrize("given", [[1, 0, 1], [2, 0], 0.5, [[1, 0], [0, 1]]])
def test_other_values_are_refused(given):
    with pytest.raises(ValueError, match="integrality"):
        lx.LinearProgram([1, 1], [[1, 1]], integrality=given)


@pytest.mark.parametrize(
    "call",
    [
        lambda model: lx.solve(model, method="least-squares"),
        lambda model: lx.solve(model, epsilon=0.1),
        lambda model: lx.study(model, epsilon=0.1),
        lx.stability_path,
    ],
)
def test_other_calls_refuse_integers_and_name_the_way_out(call):
    with pytest.raises(ValueError, match=r"3 integer variables \(x0, x1, x3\).*--relax.*relaxed"):
        call(VAN)


def test_the_relaxation_is_another_model_that_remembers_its_integers():
    relaxation = VAN.relaxed()
    assert VAN.integrality.tolist() == [True, True, False, True]
    assert not relaxation.integrality.any()
    assert lx.solve(relaxation).fun == pytest.approx(18)
    assert relaxation.replace(name="van").relaxed().relaxed_count == 3


def test_a_store_records_the_relaxation(tmp_path):
    lx.study(VAN.relaxed(), LOAD, 50, out=tmp_path / "run.zarr")
    assert lx.load(tmp_path / "run.zarr").summary()["model"]["relaxed"] == 3
    assert lx.study(lx.example("feed"), samples=50).summary()["model"]["relaxed"] == 0


@pytest.mark.parametrize(
    "command",
    [
        ["study", "--samples", 20],
        ["protect", "--samples", 20],
        ["stabilise", "--samples", 20],
        ["sweep", "--parameters", "load.csv"],
        ["sobol", "--parameters", "load.csv", "--samples", 8],
    ],
)
def test_other_commands_relax_only_on_request_and_say_so(command, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "van.lp").write_text("max\n 7 a + 9 b\nst\n load: 3 a + 4 b <= 6\nbin\n a b\nend\n")
    (tmp_path / "load.csv").write_text("parameter,low,high,how,block\nload,5,7,sets,b\n")
    code, out, errors = cli(*command, "van.lp")
    assert (code, "--relax" in errors) == ((2, True) if "stabilise" in command else (0, False))
    assert "relaxation" not in out
    code, out, errors = cli(*command, "van.lp", "--relax")
    assert code == 0, errors
    assert "This is a relaxation: 2 integer variables" in out
    assert '"relaxed": 2' in cli(*command, "van.lp", "--relax", "--json")[1]


def test_the_solve_command_keeps_integers_unless_it_is_asked_to_relax(cli, tmp_path):
    (tmp_path / "van.lp").write_text("max\n 7 a + 9 b\nst\n load: 3 a + 4 b <= 6\nbin\n a b\nend\n")
    code, out, _ = cli("solve", "van.lp", "--json", "--csv", "plan.csv", "--gap", 0.01)
    document = json.loads(out)
    assert (code, document["status"], document["x"]) == (0, "optimal", {"a": 0, "b": 1})
    assert (document["bound"], document["gap"]) == (9, 0)
    assert "forward_error" not in document
    assert "b,1" in (tmp_path / "plan.csv").read_text()
    assert "with the integers held fixed" in cli("solve", "van.lp")[1]
    assert "This is a relaxation: 2 integer variables" in cli("solve", "van.lp", "--relax")[1]
    for refused in (["--gap", 5], ["--epsilon", 0.1]):
        assert cli("solve", "van.lp", *refused)[:2] == (2, "")


def test_a_program_without_a_whole_plan_says_so(cli, tmp_path):
    (tmp_path / "odd.lp").write_text("min\n a\nst\n odd: 2 a - 2 b = 1\ngeneral\n a b\nend\n")
    code, out, _ = cli("solve", "odd.lp")
    assert code == 0
    assert "infeasible: No plan has whole values" in out
    assert "weight in the proof" not in out
