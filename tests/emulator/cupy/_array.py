import operator
import types
import weakref

import numpy as np

from . import cuda

host_reads = []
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
    return value.host if isinstance(value, ndarray) else value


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
    device = cuda.Device(0)

    def __init__(self, host):
        self.host = host

    def __getattr__(self, name):
        if name in ("shape", "ndim", "size", "dtype", "itemsize", "nbytes", "flags", "strides"):
            return getattr(self.host, name)
        if name in ("T", "mT"):
            return wrap(getattr(self.host, name))
        if name in ("astype", "reshape", "copy", "sum", "min", "max", "any", "all"):
            return lambda *a, **k: wrap(getattr(self.host, name)(*unwrap(a), **unwrap(k)))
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
        return wrap(self.host[_index(key)])

    def __setitem__(self, key, value):
        self.host[_index(key)] = unwrap(value)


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
    "pow",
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
for _kind in (bool, int, float):
    setattr(ndarray, f"__{_kind.__name__}__", lambda self, kind=_kind: kind(self.get()))
