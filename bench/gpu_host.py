"""The host's part in a study of a million copies: `python bench/gpu_host.py [PART ...]`.

It needs no GPU. `free_device` runs the CUDA solver on the tests' stand-in for CuPy, sized as an
H100, with the CPU's kernel in place of the device's. All that a device would do is taken off the
clock. Each call of CuPy would add about 15 µs, by its documentation, so those are counted.
"""

import statistics
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial, wraps
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/emulator"))

from common import Target, netlib, run_parts, seconds, show_table

# isort: split
import cupy

import lsqlp_xp as lx
from lsqlp_xp.kernels import cpu, cuda
from lsqlp_xp.kernels.arguments import Struct
from lsqlp_xp.kernels.grid import Grid

COPIES = 1_000_000
ROUNDS = 7
MOST_MILLISECONDS = {"afiro": 5, "blend": 10, "adlittle": 10, "e226": 40}


class DeviceClock:
    def __init__(self) -> None:
        self.seconds = 0.0
        self.calls = 0
        self.is_running = False
        self.arrays: list[Any] = []  # kept, since CuPy's pool frees memory at no cost

    def around(self, function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def timed(*args: Any, **kwargs: Any) -> Any:
            if self.is_running:
                return function(*args, **kwargs)
            self.is_running = True
            began = time.perf_counter()
            try:
                self.arrays.append(function(*args, **kwargs))
                return self.arrays[-1]
            finally:
                self.seconds += time.perf_counter() - began
                self.calls += 1
                self.is_running = False

        return timed


def on_host(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: on_host(field) for name, field in value.items()}
    return value.host if isinstance(value, cupy.ndarray) else value


def make_the_device_free() -> DeviceClock:
    clock = DeviceClock()
    cupy.cuda.Device.attributes["MultiProcessorCount"] = 132
    cupy.cuda.Device.mem_info = (80 << 30, 80 << 30)
    cuda.LAUNCH_SECONDS = 1e9  # a real device would take these copies in a launch or two
    for owner in (cupy, cupy.ndarray):
        for name, function in list(vars(owner).items()):
            if type(function) is type(on_host) and name not in ("wrap", "unwrap", "__getattr__"):
                is_free = name in ("__init__", "__len__") or (owner is cupy and name[0] == "_")
                setattr(owner, name, function if is_free else clock.around(function))
    attribute = cupy.ndarray.__getattr__

    def method_or_value(array: Any, name: str) -> Any:
        found = attribute(array, name)
        return clock.around(found) if callable(found) else found

    cupy.ndarray.__getattr__ = method_or_value
    pack = clock.around(Grid.packed)  # the stand-in is slow to give addresses
    last: list[Struct] = []

    def packed(grid: Grid, arguments: Struct) -> Any:
        last[:] = [arguments]
        return pack(grid, arguments)

    def start(grid: Grid, _: Any, tasks: int, __: range) -> None:
        arguments = on_host(last.pop())
        arguments["solve"]["fresh_factors"] = 0
        launcher: Any = cpu.cpu_launcher()
        launcher.launch("Study", "double", tasks, cpu.usable_cores(), arguments)

    Grid.packed = packed
    Grid.start = clock.around(start)
    kernel = type(cuda.cuda_launcher(0).function("Draw", "double", 32))
    kernel.__call__ = clock.around(kernel.__call__)
    return clock


def host_seconds(clock: DeviceClock, model: lx.LinearProgram) -> list[float]:
    """Of the study, and with its summary. The least of some rounds counts."""
    times = []
    for _ in range(ROUNDS):
        clock.seconds = clock.calls = 0
        clock.arrays.clear()
        began = time.perf_counter()
        study = lx.study(model, samples=COPIES, device="cuda")
        alone = time.perf_counter() - began - clock.seconds
        study.summary()
        times.append((alone, time.perf_counter() - began - clock.seconds))
        del study
    return list(map(min, zip(*times, strict=True)))


def one_copy_seconds(model: lx.LinearProgram) -> float:
    """What any study costs: its set-up, its pilot and its findings."""
    call = partial(lx.study, model, samples=1, device="cpu")
    return min(seconds(lambda: call().summary()) for _ in range(ROUNDS))


def free_device() -> Iterator[Target]:
    clock = make_the_device_free()
    rows = []
    for name, most in MOST_MILLISECONDS.items():
        model = netlib(name)
        times = [1e3 * own for own in (*host_seconds(clock, model), one_copy_seconds(model))]
        rows.append([name, *(f"{own:.1f}" for own in times), clock.calls])
        yield f"{name} with a free device, ms", times[1], "at most", most
    show_table(
        ["model", "study, ms", "with its summary", "one copy on the CPU", "CuPy calls"], rows
    )


def summary_share() -> Iterator[Target]:
    model = netlib("afiro")
    shares = []
    for _ in range(2 * ROUNDS + 1):
        began = time.perf_counter()
        study = lx.study(model, samples=COPIES, device="cpu", threads=1)
        took = time.perf_counter() - began
        shares.append(100 * seconds(study.summary) / took)
    yield "afiro's summary on one core, % of its study", statistics.median(shares), "at most", 4


if __name__ == "__main__":
    run_parts(__doc__, summary_share, free_device)
