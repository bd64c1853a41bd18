"""Estimates a study's speed on an H100, without one: `python bench/gpu_estimate.py`.

The emulator counts what a warp does for a pack of copies, and docs/gpu-estimates.md says how that
is turned into time. The host's part and the peers are timed here.
"""

import os
from functools import partial
from typing import Any

import gpu_host
from common import netlib, netlib_names, seconds, show_machine, show_table

# isort: split
import cupy

import lsqlp_xp as lx
from lsqlp_xp.kernels import cuda
from lsqlp_xp.throughput.peers import run_highs

PROCESSORS = 132
CYCLES_PER_SECOND = 1.7e9
DRAM_BYTES_PER_SECOND = 2.8e12
FROM_DRAM = 0.5  # of the accesses to the workspace; the rest hit L2
IN_FLIGHT = 2  # loads
ISSUE, L1, L2, DRAM = 18, 30, 260, 650  # cycles
CYCLES = {
    "workspace_accesses": ISSUE + (FROM_DRAM * DRAM + (1 - FROM_DRAM) * L2) / IN_FLIGHT,
    "table_accesses": ISSUE + L1 / IN_FLIGHT,
    "shared_accesses": ISSUE + L1 / IN_FLIGHT,
    "collectives": L1,
}
CALL_SECONDS = 15e-6  # of the host, for each call of CuPy
SORTED_PER_SECOND = 1e9  # copies: two sorts and the passes around them
CORES = 16
COUNTED = 1024
COPIES = 10_000_000


def device_seconds(model: lx.LinearProgram) -> tuple[float, dict[str, Any]]:
    """For each copy, and the counts for each pack."""
    lx.study(model, samples=COUNTED, device="cuda", keep=0)
    launch = [own for own in cupy.launches if "Core" in own["name"]][-1]
    counts = {name: launch[name] / (COUNTED / 32) for name in CYCLES}
    ask = cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor
    counts["warps"] = (
        ask(cupy.settings, launch["threads"], launch["shared"]) * launch["threads"] / 32
    )
    cycles = sum(CYCLES[name] * counts[name] for name in CYCLES)
    waiting = cycles / CYCLES_PER_SECOND / (32 * counts["warps"] * PROCESSORS)
    moving = 8 * FROM_DRAM * counts["workspace_accesses"] / DRAM_BYTES_PER_SECOND
    return max(waiting, moving) + 1 / SORTED_PER_SECOND, counts


def peer_seconds(model: lx.LinearProgram) -> tuple[float, float]:
    """For each copy: of one of our cores, and of warm HiGHS."""
    study = partial(lx.study, model, samples=300_000, device="cpu", threads=1)
    some = lx.study(model, samples=200, device="cpu")
    copies: list[Any] = [some.instance(i) for i in range(some.samples)]
    rounds = [(seconds(study) / 300_000, run_highs(copies, model)[0]) for _ in range(3)]
    return min(ours for ours, _ in rounds), min(theirs for _, theirs in rounds)


def main() -> None:
    netlib_names()  # which stops if they are absent
    show_machine()
    os.environ["EMULATOR_SANITIZER"] = "counting"
    cupy.settings.edit = lambda code: code.replace("kernel.run(task)", "COUNTED(kernel.run(task))")
    cuda.LAUNCH_SECONDS = 1e9
    models = {name: netlib(name) for name in gpu_host.MOST_MILLISECONDS}
    on_device = {name: device_seconds(model) for name, model in models.items()}
    rows = ([name, *(f"{v:,.0f}" for v in own[1].values())] for name, own in on_device.items())
    show_table(["model", *CYCLES, "warps"], rows)

    clock = gpu_host.make_the_device_free()
    estimates = []
    for name, model in models.items():
        host = gpu_host.host_seconds(clock, model)[1] + CALL_SECONDS * clock.calls
        each = on_device[name][0] + host / COPIES
        ours, theirs = peer_seconds(model)
        figures = (1e-6 / each, theirs / each, ours / CORES / each)
        estimates.append([name, *(f"{float(f'{v:.2g}'):,g}" for v in figures)])
    print(f"\nESTIMATES for {COPIES:,} copies. Nothing here ran on a GPU.")
    against = ["times warm HiGHS", f"times {CORES} ideal cores"]
    show_table(["model", "million copies a second", *against], estimates)


if __name__ == "__main__":
    main()
