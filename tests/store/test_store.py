import errno
import json
import shlex
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray
import zarr
from support import (
    ROOT,
    assert_close,
    assert_same,
    assert_same_summary,
    command,
    failing_model,
    feed,
)

import lsqlp_xp as lx
from lsqlp_xp.store import disk
from lsqlp_xp.text.errors import StoreError


@pytest.fixture
def out(tmp_path):
    return tmp_path / "run.zarr"


def saved_copies(out):
    try:
        return json.loads((out / "progress/zarr.json").read_text())["attributes"]["copies"]
    except FileNotFoundError:
        return 0


def wait_for_more(process, out, copies):
    while saved_copies(out) <= copies:
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)


STUDIES = {
    "program": lambda: (
        failing_model(),
        {"noise": [lx.Noise(), lx.Noise(absolute=1e-4, rows="r*", distribution="normal")]},
    ),
    "regularised": lambda: (lx.example("feed"), {"epsilon": 1e-5, "seed": 2**64 - 1}),
    "fit": lambda: (lx.example("sensor", "nnls"), {"keep": 0}),
    "minimax": lambda: (lx.example("sensor", "chebyshev"), {}),
    "no optimum": lambda: (lx.example("shipping"), {}),
    "no rows": lambda: (lx.LinearProgram([2], np.ones((0, 1)), lower=1), {}),
    "scenarios": lambda: (failing_model(), {"scenarios": failing_model().replace(c=np.eye(4) + 2)}),
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_loaded_study_equals_the_live_one(out, name):
    model, options = STUDIES[name]()
    live = lx.study(model, samples=300, device="cpu", **options)
    for saved in (lx.study(model, samples=300, device="cpu", out=out, **options), lx.load(out)):
        assert_same(saved, live)
        np.testing.assert_array_equal(saved.instance(2).A, live.instance(2).A)
    assert lx.load(out).to_html() == live.to_html()
    assert_same(lx.study(model, device="cpu", out=out, resume=True, **options), live)


def test_plain_zarr_and_xarray_open_it(out):
    live = feed(70_000, out=out)
    np.testing.assert_array_equal(zarr.open_group(out, mode="r")["objective"][:], live.fun)
    data = xarray.open_zarr(out, consolidated=False)
    assert data["status"].dtype == np.int8
    np.testing.assert_array_equal(data["x"].sel(variable="wheat"), live.x[:, 1])


def test_version_1_opens_whole_and_resumes(out):
    shutil.copytree(ROOT / "tests/stores/version-1.zarr", out)
    want, saved = json.loads((ROOT / "tests/stores/version-1.json").read_text()), lx.load(out)
    for key in ("samples", "seed", "status", "objective", "variables", "nominal"):
        assert_same_summary(saved.summary()[key], want[key], 1e-12)
    assert_close(
        [lx.solve(saved.instance(i)).fun for i in range(40)], saved.fun, 1e-10
    )  # the same draws
    assert saved.x.shape == (10, 4)
    longer = lx.study(saved.model, saved.noise, 60, saved.seed, "cpu", out=out, resume=True)
    assert_close(longer.fun, lx.study(saved.model, saved.noise, 60, saved.seed, "cpu").fun, 1e-10)


def test_resuming_does_only_what_is_missing(out):
    feed(5000, out=out, resume=True)
    seen = []
    longer = feed(
        70_000, out=out, resume=True, threads=3, progress=lambda done, _: seen.append(done)
    )
    assert seen == [65_536, 70_000]
    assert_same(longer, feed(70_000), 1e-11)
    assert feed(10, out=out, resume=True).samples == 70_000
    assert feed(70_100, out=out, resume=True, engine="array").summary()["engine"] == "array, fused"


def test_until_with_a_store(out):
    want = feed(10**7, until=0.01)
    assert_same(feed(10**7, until=0.01, out=out), want)
    assert zarr.open_group(out, mode="r")["status"].shape == (want.samples,)
    assert_same(feed(10**7, until=0.01, out=out, resume=True), want)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resume": False}, "exists already"),
        ({"seed": 1}, "its seed is 0, not 1"),
        (
            {"noise": lx.Noise(0.01)},
            r"its noise is \[Noise\(relative=0.001\)\], not \[Noise\(relative=0.01\)\]",
        ),
        ({"epsilon": 0.1}, "its epsilon is None, not 0.1"),
        ({"model": lx.example("workshop")}, "its model is <LinearProgram 'feed'"),
        ({"model": lx.example("feed").replace(lower=1)}, r"lower\[0\] = 0.0, not 1.0"),
        ({"resume": False, "overwrite": True, "noise": lx.Noise(0)}, "moves nothing"),
        ({"resume": False, "overwrite": True, "device": "cuda:99"}, "cannot be used"),
    ],
)
def test_a_store_is_not_touched_by_another_study(out, options, message):
    want = feed(100, out=out).summary()
    with pytest.raises(ValueError, match=message):
        lx.study(**{"model": lx.example("feed"), "out": out, "resume": True} | options)
    assert lx.load(out).summary() == want


def test_overwrite_replaces_only_a_study(out, tmp_path):
    feed(100, out=out)
    assert feed(20, out=out, overwrite=True, seed=3).samples == lx.load(out).samples == 20
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis/draft.tex").write_text("years of work")
    with pytest.raises(ValueError, match="not a study"):
        feed(10, out=tmp_path / "thesis", overwrite=True)
    assert (tmp_path / "thesis/draft.tex").exists()


def test_two_runs_cannot_write_at_once(out):
    def intrude(*_):
        with pytest.raises(ValueError, match="another run is writing"):
            feed(10, out=out, overwrite=True)
        seen.append(lx.load(out).summary()["partial"])

    seen = []
    assert feed(20, out=out, chunk=10, progress=intrude).complete
    assert seen == [True, True]


@pytest.mark.slow
def test_killed_at_random_moments_and_resumed(out):
    arguments = (
        "study",
        "--example",
        "feed",
        "--device",
        "cpu",
        "--threads",
        1,
        "--out",
        out,
        "--resume",
    )
    for delay in np.random.default_rng(0).random(4):
        with subprocess.Popen(
            command(*arguments, "--samples", 10**9), stderr=subprocess.PIPE
        ) as process:
            try:
                wait_for_more(process, out, saved_copies(out))
                time.sleep(delay / 4)
            finally:
                process.kill()
        assert lx.load(out).summary()["partial"]
    samples = saved_copies(out) + 100_000
    assert_same(feed(samples, out=out, resume=True), feed(samples), 1e-12)


def test_ctrl_c_keeps_what_is_done(out):
    arguments = [
        "study",
        "--example",
        "feed",
        "--samples",
        "1e9",
        "--device",
        "cpu",
        "--out",
        str(out),
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        command(*arguments, "--overwrite"),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **pipes,
    ) as process:
        try:
            wait_for_more(process, out, 0)
            process.send_signal(signal.SIGINT)
            shown, errors = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 130
    assert f"partial result: {lx.load(out).samples:,} of" in shown
    assert shlex.join(["lsqlp-xp", *arguments, "--resume"]) in errors
    assert "Traceback" not in errors


@pytest.mark.parametrize("writes", range(4))
def test_a_full_disk(out, monkeypatch, writes):
    monkeypatch.setattr(disk, "SAVE_SECONDS", -1)
    write, left = zarr.storage.LocalStore.set, [10**6]

    async def failing(self, *arguments):
        left[0] -= 1
        if left[0] < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        await write(self, *arguments)

    monkeypatch.setattr(zarr.storage.LocalStore, "set", failing)
    with pytest.raises(OSError, match=r"No space left.*intact"):
        feed(300, out=out, chunk=100, progress=lambda *_: left.insert(0, writes))
    np.testing.assert_array_equal(lx.load(out).fun, feed(100).fun)
    left[0] = 10**6
    assert_same(feed(300, out=out, chunk=100, resume=True), feed(300, chunk=100))


@pytest.mark.parametrize("harm", ["flip", "truncate", "delete"])
@pytest.mark.parametrize(
    ("file", "field"), [("objective/c/1", "fun"), ("status/c/0", "status"), ("x/c/0/0", "x")]
)
def test_a_damaged_chunk_is_named_and_mended(out, file, field, harm):
    feed(270_000, out=out)
    data = bytearray((out / file).read_bytes())
    data[len(data) // 2] ^= 1
    (out / file).write_bytes(data if harm == "flip" else data[:5])
    if harm == "delete":
        (out / file).unlink()
    with pytest.raises(ValueError, match=f"{file}: the chunk of copies .* is damaged.*resum"):
        getattr(lx.load(out), field)
    assert len(lx.load(out).to_pandas()) == 9
    assert_same(feed(None, out=out, resume=True), feed(270_000))


def test_stores_that_cannot_be_opened(out, cli):
    feed(10, out=out)
    header = (out / "zarr.json").read_text()
    (out / "zarr.json").write_text(header.replace('"format_version": 3', '"format_version": 4'))
    code, _, errors = cli("report", out)
    assert code == 2
    assert "format version 4" in errors
    assert "upgrade" in errors
    (out / "zarr.json").write_text(header)
    shutil.rmtree(out / "model/A_value/c")
    assert "model/A_value is missing" in cli("report", out)[2]
    assert "no such store" in cli("report", "absent.zarr")[2]


@pytest.mark.parametrize("field", ["status", "fun", "x"])
def test_an_overwritten_study_does_not_report_the_new_runs_numbers(out, field):
    live = feed(100, out=out)
    loaded = lx.load(out)
    feed(100, out=out, overwrite=True, noise=lx.Noise(0.01))
    for earlier in (live, loaded):
        with pytest.raises(ValueError, match="overwritten by another run"):
            getattr(earlier, field)


def test_a_study_keeps_its_numbers_when_its_store_grows(out):
    earlier = feed(100, out=out)
    feed(300, out=out, resume=True)
    assert_same(earlier, feed(100))


def test_a_chunk_copied_over_another_is_named_and_mended(out):
    feed(530_000, out=out)
    shutil.copy(out / "objective/c/0", out / "objective/c/1")
    with pytest.raises(ValueError, match=r"objective/c/1: .* other numbers than were saved"):
        lx.load(out).summary()
    feed(None, out=out, resume=True)
    assert_same(lx.load(out), feed(530_000))


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("zarr.json", '"seed": 0', '"seed": 1'),
        ("zarr.json", '"relative": 0.001', '"relative": 0.01'),
        ("model/zarr.json", '"maximize": false', '"maximize": true'),
        ("progress/zarr.json", '"run": "', '"run": "another'),
    ],
)
def test_an_edited_store_is_refused(out, file, old, new):
    feed(10, out=out)
    (out / file).write_text((out / file).read_text().replace(old, new))
    with pytest.raises(ValueError, match=r"edited|another run"):
        lx.load(out)


def test_a_models_array_copied_over_another_is_refused(out):
    feed(10, out=out)
    shutil.copy(out / "model/lower/c/0", out / "model/c/c/0")
    with pytest.raises(ValueError, match="edited"):
        lx.load(out)


@pytest.mark.parametrize("renames", [0, 1])
@pytest.mark.slow
def test_a_kill_during_creation_leaves_nothing_behind_and_loses_nothing(out, renames):
    want = feed(100, out=out).fun
    code = (
        "import os, sys, lsqlp_xp as lx\n"
        f"rename, left = os.rename, iter(range({renames}))\n"
        "os.rename = lambda *a: os._exit(9) if next(left, None) is None else rename(*a)\n"
        "lx.study(lx.example('feed'), seed=1, device='cpu', out=sys.argv[1], overwrite=True)"
    )
    assert subprocess.run([sys.executable, "-c", code, out]).returncode == 9
    assert len(list(out.parent.glob(".*"))) == 1
    (out.parent / f".{out.name}.notes").mkdir()
    np.testing.assert_array_equal(feed(None, out=out, resume=True).fun, want)
    assert [path.name for path in out.parent.glob(".*")] == [f".{out.name}.notes"]


def test_tol_is_saved_and_kept_on_resuming(out):
    sides = [3, 3 + 3e-11]  # The default forgives this disagreement.
    model = lx.LinearProgram([2], [[3], [3]], sides, sides)
    noise = lx.Noise(on="c")
    lx.study(model, noise, 20, tol=1e-13, out=out)
    assert zarr.open_group(out).attrs["tol"] == 1e-13
    assert set(lx.study(model, noise, 40, out=out, resume=True).status) == {2}
    with pytest.raises(StoreError, match="its tol is 1e-13, not 1e-09"):
        lx.study(model, noise, 60, tol=1e-9, out=out, resume=True)
