"""What a study costs a warp. test_emulator.py runs these with the emulator counting."""

import re

import cupy
import pytest
from support import needs_shared, read_shared

import lsqlp_xp as lx
from lsqlp_xp.batch.cuda import solver as cuda_solver
from lsqlp_xp.kernels import cuda
from lsqlp_xp.throughput.problems import sparse_program

COPIES = 1024  # two packs for each warp

# With a sum for each lane in global memory, and one copy pivoting at a time: the statistics'
# accesses to the workspace for each pack, and the cores' collectives for each copy.
PLAIN = {
    "afiro": (537, 0),
    "blend": (2337, 91),
    "adlittle": (2438, 807),
    "e226": (9509, 313),
    "12 x 30": (539, 38),
    "40 x 100": (2209, 28),
}
MODELS = [name if " x " in name else pytest.param(name, marks=needs_shared) for name in PLAIN]


def model_of(name):
    if " x " in name:
        return sparse_program(*map(int, name.split(" x ")))
    return read_shared(f"netlib/{name}.mps")


@pytest.fixture
def counted(monkeypatch):
    """The one launch of a study, with the statements that match a pattern counted."""

    def run(pattern, model, noise=None):
        assert re.search(pattern, cuda.gpu_source())
        monkeypatch.setattr(cupy.settings, "edit", lambda c: re.sub(pattern, r"COUNTED(\g<0>)", c))
        monkeypatch.setattr(cuda, "LAUNCH_SECONDS", 1e9)
        cuda.cuda_launcher.cache_clear()
        lx.study(model, noise, COPIES, device="cuda", keep=0)
        return [launch for launch in cupy.launches if "Core" in launch["name"]][-1]

    return run


STATISTICS = r"tally\.(reset|add|write)\(.*\)(?=;)"
CORES = r"solve_cores\(pivoted\)"


@pytest.mark.parametrize("name", MODELS)
def test_the_statistics_take_a_third_of_the_accesses(counted, name):
    accesses = counted(STATISTICS, model_of(name))["workspace_accesses"]
    assert 0 < accesses / (COPIES / 32) <= PLAIN[name][0] / 3


@pytest.mark.parametrize("name", MODELS)
def test_teams_within_half_a_warp_take_a_quarter_of_the_collectives(counted, monkeypatch, name):
    usual = cuda_solver.team_lanes
    monkeypatch.setattr(cuda_solver, "team_lanes", lambda *a, **k: min(usual(*a, **k), 16))
    assert counted(CORES, model_of(name))["collectives"] / COPIES <= PLAIN[name][1] / 4


@pytest.mark.parametrize("name", MODELS)
def test_the_cores_leave_room_for_enough_warps(counted, name):
    """A team of one thread keeps its core in global memory, and any other in shared memory."""
    launch = counted(CORES, model_of(name))
    ((_, _, lanes),) = cuda.cuda_launcher(0).tested
    assert bool(launch["shared"]) == (lanes > 1)
    resident = cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor(
        cupy.settings, launch["threads"], launch["shared"]
    )
    assert resident * launch["threads"] >= 32 * cuda_solver.RESIDENT_WARPS


def test_narrow_teams_share_their_collectives(counted, monkeypatch):
    def collectives(lanes):
        monkeypatch.setattr(cuda_solver, "team_lanes", lambda *_, **__: lanes)
        return counted(CORES, sparse_program(12, 30), lx.Noise(0.02))["collectives"]

    assert 0 < collectives(16) < 0.7 * collectives(32)
