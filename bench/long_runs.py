"""The memory, the store and the cluster of a long study: `python bench/long_runs.py`.

Memory is the peak of the whole command, and each worker has one thread. These figures are from the
machine of docs/speed.md.

    ten million copies of afiro, with no store                     194 MB
    its report                                                    0.06 MB
    ten and a hundred million, with a store                130 and 199 MB
    the store's cost in time, on four million of adlittle             18%
    two Dask workers against one                                1.7 times
    a worker solves a chunk of adlittle, 32,768 copies             160 ms
    its result                                                    0.31 MB
    the scheduler and the client, for each such chunk              9.1 ms
    the store, for each                                            7.8 ms

With a store, only the search for exact quantiles takes more memory for more copies, and it has a
cap.

The following estimate for 1,000 workers is worked out from the table, and was not run. They would
finish 6,300 chunks of adlittle a second. The scheduler and the client together can handle 110, so
at the usual chunk size they keep only about 18 workers busy. Larger chunks shrink their share, but
not the store's, which saves 4 million copies a second. The results would also arrive at 2 GB/s. So
1,000 workers pay only for a model whose copies take over about 250 µs each, in chunks of ten
seconds or more.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

from common import DATA, medians, netlib, netlib_names, seconds, show_machine, show_table

# isort: split
from distributed import Client, LocalCluster

import lsqlp_xp as lx
from lsqlp_xp.analysis.result import outcome_of
from lsqlp_xp.runs.runner import Request, Runner

LONG = 4_000_000


def peak_megabytes(samples: int, *options: Any) -> float:
    """Of the whole command, with its summary and its report."""
    arguments = [
        "study",
        DATA / "netlib/afiro.mps",
        "--samples",
        samples,
        "--device",
        "cpu",
        *options,
    ]
    # A child starts with its parent's peak, so the command reports its own.
    code = (
        "import atexit; atexit.register(lambda: "
        "print(open('/proc/self/status').read())); import lsqlp_xp.__main__"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", code, *map(str, arguments)], text=True, stderr=subprocess.DEVNULL
    )
    return int(output.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def study(**options: Any) -> float:
    model = netlib("adlittle")
    return seconds(
        lambda: lx.study(model, **{"samples": LONG, "device": "cpu", "threads": 1} | options)
    )


def cluster(workers: int) -> LocalCluster:
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )


def on_workers(count: int) -> float:
    with cluster(count) as workers, Client(workers) as client:
        study(client=client, samples=200_000)  # the workers import the package
        return study(client=client, samples=2 * LONG)


def cost_per_chunk(client: Client, store: Path) -> list[list[str]]:
    """What the one process that runs the study, and the scheduler inside it, spend on a chunk."""
    job = outcome_of(lx.study(netlib("adlittle"), samples=1, device="cpu")).job
    runner = Runner(job, Request())
    copies = range(runner.solver.length, 2 * runner.solver.length)
    work, size = seconds(partial(runner.run, copies)), len(pickle.dumps(runner.run(copies)))

    def own_time(**options: Any) -> float:
        began = time.process_time()
        study(client=client, **options)
        return time.process_time() - began

    chunks = LONG / len(copies)
    plain, saved = medians(own_time, partial(own_time, out=store, overwrite=True))
    return [
        [f"a worker solves a chunk of {len(copies):,} copies", f"{work * 1e3:.0f} ms"],
        ["its result", f"{size / 1e6:.2f} MB"],
        ["scheduler and client, for each chunk", f"{plain / chunks * 1e3:.1f} ms"],
        ["the store, for each chunk", f"{(saved - plain) / chunks * 1e3:.1f} ms"],
    ]


def main() -> None:
    netlib_names()
    show_machine()
    with tempfile.TemporaryDirectory() as folder:
        store, page = Path(folder, "run.zarr"), Path(folder, "page.html")
        rows = [
            [
                "ten million copies of afiro, no store",
                f"{peak_megabytes(10**7, '--report', page):.0f} MB",
                "400 MB",
            ]
        ]
        rows.append(["its report", f"{os.path.getsize(page) / 1e6:.2f} MB", "5 MB"])
        peaks = [
            peak_megabytes(samples, "--out", store, "--overwrite") for samples in (10**7, 10**8)
        ]
        rows.append(
            [
                "ten and a hundred million, with a store",
                "{:.0f} and {:.0f} MB".format(*peaks),
                "the same",
            ]
        )
        plain, saved = medians(study, partial(study, out=store, overwrite=True))
        rows.append(
            ["the store's cost, four million of adlittle", f"{saved / plain - 1:.1%}", "10%"]
        )
        alone, together = medians(partial(on_workers, 1), partial(on_workers, 2))
        rows.append(["two Dask workers against one", f"{alone / together:.2f} times", "1.6 times"])
        with cluster(2) as two, Client(two) as client:
            costs = cost_per_chunk(client, store)
    show_table(["", "measured", "target"], rows)
    show_table(["adlittle", "measured"], costs)


if __name__ == "__main__":
    main()
