"""NVRTC compiles every kernel for five generations of GPU. That needs no GPU and no driver."""

import os
import re

import pytest

from lsqlp_xp.kernels import arguments, cuda
from lsqlp_xp.kernels.grid import WARP

nvrtc = pytest.importorskip("cupy.cuda", reason="CuPy is not installed").nvrtc

# What CuPy adds to the launcher's own options, and a request for the register report.
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space", "--ptxas-options=-v")
MOST_SPILLED = {"Core": 400, "Region": 400}  # bytes; 1,024 for the others


def compile_kernel(name, lanes, architecture):
    program = nvrtc.createProgram(arguments.gpu_source(), "kernels.cu", (), ())
    try:
        nvrtc.addNameExpression(program, name)
        try:
            nvrtc.compileProgram(
                program, (*cuda.compiler_options(lanes), *CUPY_OPTIONS, f"-arch=sm_{architecture}")
            )
        except nvrtc.NVRTCError:
            pytest.fail(nvrtc.getProgramLog(program)[:6000])
        ptx = nvrtc.getPTX(program)
        return (
            nvrtc.getCUBIN(program),
            ptx if isinstance(ptx, str) else ptx.decode(),
            nvrtc.getProgramLog(program),
        )
    finally:
        nvrtc.destroyProgram(program)


ARCHITECTURES = (75, 80, 90, 100, 120)
# The large kernels take 5 to 30 seconds each time, so they take turns at the generations.
USUAL = {
    ("Lp", "double", WARP): (90, 120),
    ("Lp", "float", WARP): (80, 90),
    ("Study", "double", WARP): (75, 90),
    ("Study", "float", WARP): (100,),
    ("Region", "double", WARP): (80, 90),
    ("Core", "double", 1): (90,),
    ("Core", "double", 8): (75,),
    ("Core", "double", 16): (90,),
    ("Core", "double", WARP): (100,),
    ("Core", "float", 8): (120,),
    ("Qr", "double", WARP): (75, 90),
    ("Qr", "float", WARP): (120,),
    ("Lstsq", "double", WARP): (90,),
    ("Lstsq", "float", WARP): (80,),
    ("Triangular", "double", WARP): (90,),
    ("Triangular", "float", WARP): (100,),
    ("Update", "double", WARP): (90,),
    ("Update", "float", WARP): (75,),
    ("Equality", "double", WARP): (90, 120),
    ("FitStudy", "double", WARP): (90,),
    ("Fit", "double", WARP): (75, 90, 120),
    ("Fit", "float", WARP): (80, 100),
}
# The loops over a pack's slots, by their mangled names.
LANE_LOOPS = ("6Copies6replay", "6Copies4draw", "LaneViewE10optimality", "10add_points")


def cases():
    for variant in cuda.variants():
        is_quick = variant[0] == "Draw" or os.environ.get("ALL_ARCHITECTURES")
        for architecture in ARCHITECTURES if is_quick else USUAL.get(variant, ()):
            yield *variant, architecture


def loads(ptx, name):
    """How many of one function's loads are global, and how many generic."""
    (body,) = re.findall(rf"\.func[^;{{]*{name}[^;{{]*\{{.*?\n\}}", ptx, re.DOTALL)
    spaces = re.findall(r"\bld\.(global|local|shared|param|)", body)
    return spaces.count("global"), spaces.count("")


@pytest.mark.parametrize(("kernel", "precision", "lanes", "architecture"), list(cases()))
def test_kernel_compiles_and_takes_what_the_launcher_packs(
    kernel, precision, lanes, architecture, record_property
):
    cubin, ptx, log = compile_kernel(cuda.entry_point(kernel, precision), lanes, architecture)
    assert cubin
    assert "warning" not in log
    registers = int(re.search(r"Used (\d+) registers", log)[1])
    spills = sum(map(int, re.findall(r"(\d+) bytes spill stores", log)))
    record_property("nvrtc", (f"{kernel}<{precision}> {lanes}", architecture, registers, spills))
    assert registers <= 128  # so that 16 warps fit on a processor
    assert spills <= MOST_SPILLED.get(kernel, 1024)
    for name in LANE_LOOPS if kernel in ("Core", "Region") else ():
        in_global, generic = loads(ptx, name)
        assert in_global > generic, name  # what is left fetches addresses, ahead of the loop

    parameters = re.search(r"\.entry \w+\((.*?)\)", ptx, re.DOTALL)[1].split(",")
    assert int(re.search(r"\.align 8 \.b8 \w+\[(\d+)\]", parameters[0])[1]) == 8 * len(
        arguments.signature(kernel, precision).words
    )
    assert [re.search(r"\.[usb](\d+)", text)[1] for text in parameters[1:]] == ["64"] * 8
