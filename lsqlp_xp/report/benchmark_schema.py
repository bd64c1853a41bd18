"""Declares the keys and the value types of a benchmark's result, which `bench --json` prints.

throughput/benchmark.py makes the result. It is declared in this lower layer, which draws it.
"""

from collections.abc import Mapping
from typing import TypedDict


class Rate(TypedDict):
    """Says how fast one workload was solved, and whether its answers were right."""

    workload: str
    instances_per_second: float
    verified: bool


class Measurement(Rate):
    """Gives this package's rate at one batch size, and the times that the rate leaves out."""

    device: str
    engine: str
    dtype: str
    batch: int
    compile_seconds: float
    transfer_seconds: float


class PeerRate(Rate):
    """Gives the rate of another solver, which is called in a loop on one thread."""

    peer: str


class Crossover(TypedDict):
    """Gives the batch size from which the device beats the CPU, or None if it never does."""

    workload: str
    dtype: str
    batch: int | None


class BenchmarkResult(TypedDict):
    """Holds a whole benchmark. `cpu_results` and `crossover` are empty unless it ran on a GPU."""

    device: str
    about: Mapping[str, object]  # This describes the device, and has at least its "name".
    threads: int
    versions: Mapping[str, object]
    shapes: dict[str, list[int]]  # Each workload's problems have these rows and columns.
    results: list[Measurement]
    peers: list[PeerRate]
    cpu_results: list[Measurement]
    crossover: list[Crossover]
