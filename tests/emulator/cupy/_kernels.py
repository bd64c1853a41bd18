import hashlib
import os
import platform
import subprocess
import tempfile
import types
from pathlib import Path

import numpy as np
from filelock import FileLock

from . import cuda
from ._array import by_address, ndarray

HERE = Path(__file__).parent.parent
launches = []
settings = types.SimpleNamespace(reverse=False, largest_allocation=1 << 40, edit=lambda code: code)
_FLAGS = {
    "": ["-O1"],
    "thread": ["-O1", "-g1", "-fsanitize=thread"],
    "address": ["-Og", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
}


def _build(code, name):
    flags = [*_FLAGS[os.environ.get("EMULATOR_SANITIZER", "")], "-std=c++17", f"-DENTRY={name}"]
    text = (
        code + repr(flags) + "".join((HERE / file).read_text() for file in ("warp.h", "main.cpp"))
    )
    builds = Path(os.environ.get("EMULATOR_BUILDS") or tempfile.mkdtemp())
    folder = builds / hashlib.sha256(text.encode()).hexdigest()[:16]
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "lock"):
        if not (folder / "run").exists():
            (folder / "kernel.cu").write_text(code)
            subprocess.run(
                ["g++", *flags, "-I", folder, HERE / "main.cpp", "-o", folder / "run"], check=True
            )
    return folder / "run"


class RawModule:
    def __init__(self, *, code, options, name_expressions):
        self.code, self.names = settings.edit(code), name_expressions

    def get_function(self, name):
        assert name in self.names
        return RawKernel(_build(self.code, name), name)


class RawKernel:
    max_dynamic_shared_size_bytes = 48 * 1024

    def __init__(self, program, name):
        self.program, self.name = program, name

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
        header = [grid[0], block[0], shared_mem, settings.reverse, len(words), *words, len(buffers)]
        message = [np.array(header, np.int64).tobytes()]
        for k, host in buffers.items():
            message += [np.array([k, host.nbytes], np.int64).tobytes(), host.tobytes()]
        launches.append(
            {"name": self.name, "blocks": grid[0], "shared": shared_mem, "parameters": rest}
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
