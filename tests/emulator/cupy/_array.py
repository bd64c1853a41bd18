import operator
import types
import weakref

import numpy as np

from . import cuda
from .cuda import host_reads

by_address = weakref.WeakValueDictionary()


def wrap(value):
    if isinstance(value, np.ndarray | np.generic):
        return ndarray(np.asarray(value))
    return type(value)(map(wrap, value)) if type(value) in (list, tuple) else value


def unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, dict):
        return {key: unwrap(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(unwrap, value))
    if not isinstance(value, ndarray):
        return value
    if value.device != cuda.Device():
        raise ValueError(f"the array is on {value.device}, but {cuda.Device()} is current")
    return value.host


def power(base, exponent):
    """CUDA's may be out in its last digit, even for a power of two."""
    exact = np.power(base, exponent)
    is_real = np.ndim(exponent) and exact.dtype.kind == "f"
    return np.where(exponent % 3 == 1, np.nextafter(exact, 0), exact) if is_real else exact


def _index(key):
    key = unwrap(key)
    if any(
        getattr(part, "dtype", None) == np.dtype(bool)
        for part in (key if type(key) is tuple else (key,))
    ):
        raise AssertionError("indexing with a mask waits for the device")
    return key


class ndarray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, host, device=None):
        self.host = host
        self.device = cuda.Device(device)

    def __getattr__(self, name):
        if name in ("shape", "ndim", "size", "dtype", "itemsize", "nbytes", "flags", "strides"):
            return getattr(self.host, name)
        if name in ("T", "mT"):
            return ndarray(getattr(self.host, name), self.device)
        if name in ("astype", "reshape", "copy", "sum", "min", "max", "any", "all"):
            return lambda *a, **k: wrap(getattr(unwrap(self), name)(*unwrap(a), **unwrap(k)))
        raise AttributeError(name)

    @property
    def data(self):
        by_address[id(self)] = self
        return types.SimpleNamespace(ptr=id(self) if self.size else 0)

    def get(self):
        host_reads.append(self.size)
        return self.host.copy()

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __len__(self):
        return len(self.host)

    def __getitem__(self, key):
        found = np.asarray(self.host[_index(key)])
        if found.base is None and found.ndim:  # no view, so it takes a kernel
            unwrap(self)
        return ndarray(found, self.device)

    def __setitem__(self, key, value):
        unwrap(self)[_index(key)] = unwrap(value)


def _operator(function, reflected=False):
    def method(*operands):
        with np.errstate(all="ignore"):
            return wrap(function(*unwrap(operands[::-1] if reflected else operands)))

    return method


for _name in (
    "add",
    "sub",
    "mul",
    "truediv",
    "floordiv",
    "mod",
    "matmul",
    "and",
    "or",
    "xor",
    "lshift",
    "rshift",
):
    setattr(ndarray, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
    setattr(ndarray, f"__r{_name}__", _operator(getattr(operator, f"__{_name}__"), reflected=True))
    setattr(ndarray, f"__i{_name}__", _operator(getattr(operator, f"__i{_name}__")))
for _name in ("eq", "ne", "lt", "le", "gt", "ge", "neg", "abs", "invert"):
    setattr(ndarray, f"__{_name}__", _operator(getattr(operator, _name)))
ndarray.__pow__ = _operator(power)
ndarray.__rpow__ = _operator(power, reflected=True)
for _kind in (bool, int, float):
    setattr(ndarray, f"__{_kind.__name__}__", lambda self, kind=_kind: kind(self.get()))
