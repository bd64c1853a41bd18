import fcntl
import functools
import hashlib
import json
import os
import platform
import subprocess
import tempfile
import types
from pathlib import Path

import numpy as np

from . import cuda
from ._array import by_address, ndarray

HERE = Path(__file__).parent.parent
launches = []
compiled = []
settings = types.SimpleNamespace(
    reverse=False, registers=128, largest_allocation=1 << 40, edit=lambda code: code
)
_FLAGS = {
    "": ["-O1"],
    "thread": ["-O1", "-g1", "-fsanitize=thread"],
    "address": ["-Og", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
    "counting": ["-O1", "-fsanitize=thread", "-DCOUNTING"],
}
FIGURES = ("collectives", "workspace_accesses", "table_accesses", "shared_accesses")  # of counts.h


@functools.cache
def _builds():
    return Path(os.environ.get("EMULATOR_BUILDS") or tempfile.mkdtemp())


# The real cache must not get the stand-in's files.
_cache = tempfile.TemporaryDirectory()
os.environ["CUPY_CACHE_DIR"] = _cache.name


def _build(code, options):
    mode = os.environ.get("EMULATOR_SANITIZER", "")
    flags = [*_FLAGS[mode], "-std=c++17"]
    flags += [option for option in options if option.startswith("-D")]
    own = "".join((HERE / file).read_text() for file in ("warp.h", "counts.h", "main.cpp"))
    folder = _builds() / hashlib.sha256((code + repr(flags) + own).encode()).hexdigest()[:16]
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "run").exists():
            (folder / "kernel.cu").write_text(code)
            compiling = ["g++", *flags, "-I.", "-c", HERE / "main.cpp"]
            linking = ["g++", *flags * (mode != "counting"), "main.o", "-o", "run"]
            for command in (compiling, linking):
                subprocess.run(command, cwd=folder, check=True)
    return folder / "run"


class RawModule:
    """The file holds the source and the options, as `cuda.compiler` leaves them."""

    def __init__(self, *, path):
        code, self.options = json.loads(Path(path).read_bytes())
        self.code = settings.edit(code)

    def get_function(self, name):
        assert name == "launch"
        macros = dict(option.split("=") for option in self.options)
        compiled.append(macros["-DLX_KERNEL"])
        return RawKernel(_build(self.code, self.options), compiled[-1])


class RawKernel:
    max_dynamic_shared_size_bytes = 48 * 1024

    def __init__(self, program, name):
        self.program, self.name = program, name
        self.device = cuda.Device()
        self.kernel = types.SimpleNamespace(ptr=self)  # for the driver
        self.registers = settings.registers
        self.attributes = {"num_regs": self.registers}

    def __call__(self, grid, block, args, shared_mem=0):
        most = cuda.Device.attributes["MaxSharedMemoryPerBlockOptin"]
        assert shared_mem <= min(self.max_dynamic_shared_size_bytes, most)
        assert grid[0] > 0
        assert block[0] in range(32, 1025, 32)
        struct, *rest = args
        assert type(struct) is np.ndarray
        assert struct.size == 1
        words = np.frombuffer(struct.tobytes(), np.int64).tolist()
        for value in rest:
            assert value is None or isinstance(value, np.int64 | ndarray)
            words.append(value.data.ptr if isinstance(value, ndarray) else int(value or 0))
        buffers = {k: by_address[word].host for k, word in enumerate(words) if word in by_address}
        assert self.device == cuda.Device(), "a kernel of another device"
        for word in words:
            assert word not in by_address or by_address[word].device == self.device, "wrong device"
        header = [grid[0], block[0], shared_mem, settings.reverse, len(words), *words, len(buffers)]
        message = [np.array(header, np.int64).tobytes()]
        for k, host in buffers.items():
            message += [np.array([k, host.nbytes], np.int64).tobytes(), host.tobytes()]
        launches.append(
            {
                "name": self.name,
                "blocks": grid[0],
                "threads": block[0],
                "shared": shared_mem,
                "parameters": rest,
            }
        )
        # ThreadSanitizer cannot cope with the address randomisation of some kernels.
        prefix = ["setarch", platform.machine(), "-R"] * (
            os.environ.get("EMULATOR_SANITIZER") == "thread"
        )
        environment = os.environ | {
            "ASAN_OPTIONS": "detect_leaks=0",
            "TSAN_OPTIONS": "halt_on_error=1:atexit_sleep_ms=0",
        }
        done = subprocess.run(
            [*prefix, self.program], input=b"".join(message), capture_output=True, env=environment
        )
        if done.returncode:
            raise RuntimeError(
                f"{self.name} failed ({done.returncode}):\n{done.stderr.decode()[:6000]}"
            )
        first = 0
        for host in buffers.values():
            result = np.frombuffer(done.stdout, host.dtype, host.size, first).reshape(host.shape)
            if result.tobytes() != host.tobytes():
                host[...] = result
            first += host.nbytes
        figures = np.frombuffer(done.stdout, np.int64, len(FIGURES), first).tolist()
        launches[-1] |= dict(zip(FIGURES, figures, strict=True))
