import sys
import types


class OutOfMemoryError(MemoryError):
    pass


class Device:
    attributes = {"MultiProcessorCount": 1, "MaxSharedMemoryPerBlockOptin": 65536}  # noqa: RUF012
    compute_capability, mem_info = "75", (1 << 28, 1 << 29)

    def __init__(self, index=0):
        self.id = getattr(index, "id", index) or 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def __eq__(self, other):
        return isinstance(other, Device) and other.id == self.id

    def __hash__(self):
        return self.id

    def __repr__(self):
        return f"<CUDA Device {self.id}>"

    def synchronize(self):
        pass


runtime = types.SimpleNamespace(
    driverGetVersion=lambda: 12090,
    getDeviceCount=lambda: 1,
    getDeviceProperties=lambda _: {"name": b"Emulated GPU"},
)
sys.modules["cupy.cuda.device"] = sys.modules[__name__]
