"""PyTorch's and JAX's CUDA arrays against NumPy's, for the `agreement` part of gpu_acceptance.py.

Neither library can use the emulated GPU, so there the same cases take its arrays on the CPU.
"""

import importlib
import importlib.util
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import lsqlp_xp as lx
from lsqlp_xp.models.arrays import Array, device_of, to_numpy
from lsqlp_xp.models.model import arrays_of
from lsqlp_xp.throughput.problems import dense_programs, nonnegative_fits

Row = dict[str, object]
Cases = Iterator[tuple[str, Callable[[], Row]]]
Put = Callable[[np.ndarray], Array]  # It gives a NumPy array's numbers in another library.

FITS = nonnegative_fits(100, 12, 7)
PROGRAMS = dense_programs(100, 9, 14)


def _solved(put: Put, engine: str = "fused") -> Array:
    arrays = {name: put(values) for name, values in arrays_of(PROGRAMS).items()}
    return lx.solve(PROGRAMS.replace(**arrays), engine=engine).fun


def _fitted(put: Put, dtype: type = np.float64, engine: str = "fused") -> Array:
    return lx.nnls(put(FITS.A.astype(dtype)), put(FITS.b.astype(dtype)), engine=engine).x


CALLS: dict[str, Callable[[Put], Array]] = {
    "programs": _solved,
    "nnls": _fitted,
    "nnls in float32": partial(_fitted, dtype=np.float32),
    "nnls on the array engine": partial(_fitted, engine="array"),
    "qr of a transpose": lambda put: lx.linalg.qr(put(FITS.A.mT.copy()).mT, "r", engine="fused"),
    "lstsq": lambda put: lx.linalg.lstsq(put(FITS.A), put(FITS.b), engine="fused"),
}


def same_as_numpy(call: Callable[[Put], Array], put: Put) -> Row:
    """The result must have NumPy's numbers and type, and the inputs' library and device."""
    got, want, like = call(put), call(np.asarray), put(np.zeros(1))
    assert type(got) is type(like), f"the result is a {type(got).__name__}"
    assert device_of(got) == device_of(like), f"the result is on {device_of(got)}"
    tolerance = 1e-9 if want.dtype == np.float64 else 1e-3
    np.testing.assert_allclose(to_numpy(got), want, tolerance, tolerance, strict=True)
    return {"device": str(device_of(got))}


def same_study(put: Put, device: str) -> Row:
    model = lx.example("workshop")
    theirs = model.replace(**{name: put(np.array(v)) for name, v in arrays_of(model).items()})
    got = lx.study(theirs, samples=64, device=device)
    np.testing.assert_allclose(got.fun, lx.study(model, samples=64, device="cpu").fun, 1e-9)
    return {"device": got.summary()["device"]}


def _gradient(put: Put) -> Row:
    gradients = []
    for b in (put(FITS.b), put(FITS.b).cpu()):
        lx.nnls(FITS.A, b.requires_grad_(), engine="fused").x.sum().backward()
        gradients.append(to_numpy(b.grad))
    np.testing.assert_allclose(*gradients, 1e-8, 1e-10)
    return {}


def _on_a_side_stream(put: Put) -> Row:
    """The inputs are still being computed on that stream when the solver is called."""
    torch = importlib.import_module("torch")
    with torch.cuda.stream(torch.cuda.Stream()):
        A, b, ones = put(FITS.A), put(FITS.b), put(np.ones((4096, 4096)))
        found = lx.nnls(A, b * ((ones @ ones)[0, 0] / 4096), engine="fused")
        np.testing.assert_allclose(to_numpy(found.x), _fitted(np.asarray), 1e-9, 1e-9)
    return {}


def _torch_put(device: str) -> Put | None:
    torch = importlib.import_module("torch")
    is_there = device == "cpu" or torch.cuda.is_available()
    return partial(torch.tensor, device=device) if is_there else None


def _jax_put(device: str) -> Put | None:
    jax = importlib.import_module("jax")
    jax.config.update("jax_enable_x64", True)
    try:
        return partial(jax.device_put, device=jax.devices(device)[0])
    except RuntimeError:
        return None


def library_cases(device: str) -> Cases:
    """`device` is "cuda", or "cpu" beside the emulator."""
    for name, module, make_put in (("PyTorch", "torch", _torch_put), ("JAX", "jax", _jax_put)):
        what = f"{name}'s CUDA arrays"
        if importlib.util.find_spec(module) is None:
            yield what, partial(dict, skipped=f"{module} is not installed")
            continue
        put = make_put(device)
        if put is None or device == "cpu":
            yield what, partial(dict, skipped=f"{module} has no CUDA device here")
        if put is None:
            continue
        yield name, partial(dict, version=importlib.import_module(module).__version__)
        for case, call in CALLS.items():
            yield f"{name} on {device}, {case}", partial(same_as_numpy, call, put)
        yield f"{name} on {device}, a study", partial(same_study, put, device)
        if module == "torch":
            yield f"{name} on {device}, a gradient", partial(_gradient, put)
        if (module, device) == ("torch", "cuda"):
            yield f"{name} on {device}, a side stream", partial(_on_a_side_stream, put)
