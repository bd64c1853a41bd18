import json
import sys
import threading
import types

host_reads = []  # the size of each, or 0 for a wait that reads nothing
_thread = threading.local()


class OutOfMemoryError(MemoryError):
    pass


def _entered():
    return _thread.__dict__.setdefault("devices", [0])


class Device:
    attributes = {  # noqa: RUF012
        "MultiProcessorCount": 1,
        "MaxSharedMemoryPerBlockOptin": 232_448,
        "MaxSharedMemoryPerMultiprocessor": 233_472,
        "KernelExecTimeout": 0,
    }
    compute_capability, mem_info = "90", (1 << 28, 1 << 29)

    def __init__(self, index=None):
        self.id = _entered()[-1] if index is None else getattr(index, "id", index)

    def __enter__(self):
        _entered().append(self.id)
        return self

    def __exit__(self, *_):
        _entered().pop()

    def __eq__(self, other):
        return isinstance(other, Device) and other.id == self.id

    def __hash__(self):
        return self.id

    def __repr__(self):
        return f"<CUDA Device {self.id}>"

    def synchronize(self):
        host_reads.append(0)


class Stream:
    def __init__(self, ptr=0):
        self.ptr = ptr

    @classmethod
    def from_external(cls, other):
        version, ptr = other.__cuda_stream__()
        assert version == 0
        return cls(ptr)

    def __enter__(self):
        _streams.append(self)

    def __exit__(self, *_):
        _streams.pop()


_streams = [Stream()]


def get_current_stream():
    return _streams[-1]


def _resident_blocks(kernel, threads, shared_bytes):
    by_memory = Device.attributes["MaxSharedMemoryPerMultiprocessor"] // (shared_bytes + 1024)
    return min(65536 // (kernel.registers * threads), by_memory, 32)


driver = types.SimpleNamespace(occupancyMaxActiveBlocksPerMultiprocessor=_resident_blocks)
compiler = types.SimpleNamespace(
    compile_using_nvrtc=lambda *given: (json.dumps(given).encode(), {})
)
nvrtc = types.SimpleNamespace(getVersion=lambda: (12, 9))
runtime = types.SimpleNamespace(
    driverGetVersion=lambda: 12090,
    getDeviceCount=lambda: 2,
    getDeviceProperties=lambda _: {"name": b"Emulated GPU"},
)
sys.modules["cupy.cuda.device"] = sys.modules[__name__]
