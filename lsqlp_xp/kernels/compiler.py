"""Compiles a kernel for a GPU with NVRTC, and keeps the result in CuPy's cache folder.

CuPy's own way to do this always flushes float32 subnormals to zero. A GPU would then lose digits on
tiny numbers that a CPU keeps.
"""

import hashlib
import os
import uuid
from pathlib import Path
from types import ModuleType


def compiled_file(cupy: ModuleType, source: str, options: tuple[str, ...]) -> Path:
    """Returns the file that holds this source's code for the current device, compiling it first if
    the file is not there."""
    target = cupy.cuda.Device().compute_capability, cupy.cuda.nvrtc.getVersion()
    key = hashlib.sha256(repr((source, options, target)).encode()).hexdigest()[:32]
    folder = Path(os.environ.get("CUPY_CACHE_DIR") or "~/.cupy/kernel_cache").expanduser()
    path = folder / f"lsqlp-xp-{key}.cubin"
    if not path.exists():
        code, _ = cupy.cuda.compiler.compile_using_nvrtc(source, options)
        folder.mkdir(parents=True, exist_ok=True)
        # Another process may be looking for the file, so it gets its name only when it is whole.
        unfinished = folder / uuid.uuid4().hex
        unfinished.write_bytes(code)
        unfinished.replace(path)
    return path
