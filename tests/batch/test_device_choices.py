"""What a study decides for a GPU. None of it needs one."""

from types import SimpleNamespace

import numpy as np
import pytest
from plans import network
from support import job_of, needs_shared, read_shared

import lsqlp_xp as lx
from lsqlp_xp.batch import placement
from lsqlp_xp.batch.cuda import solver as cuda_solver
from lsqlp_xp.batch.cuda.launch import Pace
from lsqlp_xp.batch.replay.pilot import Pilot
from lsqlp_xp.throughput.problems import sparse_program

WAVE = 132 * cuda_solver.SCREENED_WARPS * 32  # the copies that an H100 screens


def misses(job):
    """In 100,000 copies that no pilot has seen: after the short one, and after the long."""
    pilot = Pilot(job, 2, for_gpu=True)

    def missed_of(setup, copies):
        return pilot.round(setup, np.asarray(copies), tile=512).missed

    short = pilot.run()
    long = cuda_solver.screened(pilot, short, WAVE, missed_of)[0]
    return [len(missed_of(setup, range(WAVE, WAVE + 100_000))) for setup in (short, long)]


@needs_shared
@pytest.mark.parametrize(("name", "most"), [("adlittle", 0), ("e226", 8)])
def test_the_long_pilot_leaves_few_misses_in_real_models(name, most):
    short, long = misses(job_of(read_shared(f"netlib/{name}.mps")))
    assert long <= most < 100 < short


def test_the_long_pilot_leaves_few_misses():
    short, long = misses(job_of(sparse_program(30, 75), lx.Noise(3e-3)))
    assert long <= 8 < 50 < short


def test_the_steps_of_a_run_are_independent_in_a_tape_for_a_gpu():
    def has_dependent_steps(for_gpu):
        job = job_of(network("costs", 12)[0], lx.Noise(exact=()))
        words = Pilot(job, 1, for_gpu=for_gpu).run().make["tape"]["steps"]
        while len(words):
            terms, count = words[:2]
            length = 2 if terms < 0 else 3 + 2 * terms
            run, words = np.split(words[2:], [count * length])
            steps = run.reshape(count, length)
            if any(step[0] in steps[k + 1 :, 1:] for k, step in enumerate(steps)):
                return True
        return False

    assert has_dependent_steps(False)
    assert not has_dependent_steps(True)


@pytest.mark.parametrize(
    ("rows", "columns", "lanes", "tile"),
    [
        (0, 0, 1, 32),
        (7, 7, 1, 32),
        (17, 8, 8, 32),
        (16, 21, 16, 32),
        (102, 97, 32, 8),
        (230, 238, 32, 2),
        (900, 900, 32, 1),
    ],
)
def test_the_core_decides_the_team_and_the_tile(rows, columns, lanes, tile):
    """The shared memory is an H100's, on which these were the fastest teams."""
    core = {"rows": rows, "columns": columns}
    setup = SimpleNamespace(solve={"core": core}, core_size=rows * columns)
    assert cuda_solver.team_lanes(setup, 233_472, mixed_precision=False) == lanes
    assert cuda_solver.least_tile(setup) == tile


def test_the_pace_follows_the_clock():
    pace = Pace(100, 10_000)
    lengths = []
    for copies, seconds in [(100, 1e-6), (1600, 0.04), (3200, 1e-6), (50, 9), (6400, 1), (400, 9)]:
        pace.note(copies, seconds)
        lengths.append(pace.length)
    assert lengths == [1600, 3200, 6400, 6400, 400, 100]


@needs_shared
@pytest.mark.parametrize(
    ("name", "threads", "stays_on_cpu"),
    [
        ("e226", 16, False),
        ("e226", 128, False),
        ("scsd1", 16, False),
        ("grow7", 16, True),
        ("brandy", 8, False),
        ("brandy", 16, True),
        ("scfxm1", 16, True),
    ],
)
def test_a_long_study_stays_on_threads_that_outrun_a_gpu(monkeypatch, name, threads, stays_on_cpu):
    """grow7 has a large core. scfxm1's is small, but the replay misses a fifth of its copies."""
    monkeypatch.setattr(placement, "cupy_is_installed", lambda: True)
    job = job_of(read_shared(f"netlib/{name}.mps"))
    assert placement.is_brief(job, 10**9, "auto", threads) == stays_on_cpu


@pytest.mark.parametrize("has_cupy", [True, False])
def test_a_large_core_is_sought_only_where_there_may_be_a_gpu(monkeypatch, has_cupy):
    monkeypatch.setattr(placement, "cupy_is_installed", lambda: has_cupy)
    narrow, wide = (job_of(sparse_program(150, 300), lx.Noise(level)) for level in (1e-4, 0.05))
    assert not placement.is_brief(narrow, 10**9, "auto", 16)
    assert placement.is_brief(wide, 10**9, "auto", 16) == has_cupy


def test_a_study_is_brief_by_its_copies_threads_and_engine():
    job = job_of(sparse_program(56, 97))
    assert placement.is_brief(job, 10_000, "auto", 1)
    assert not placement.is_brief(job, 10_000, "array", 1)
    assert not placement.is_brief(job, 3_000_000, "auto", 1)
    assert placement.is_brief(job, 3_000_000, "auto", 16)
