"""NVRTC compiles every kernel for five generations of GPU. That needs no GPU and no driver."""

import re

import pytest

from lsqlp_xp.kernels import arguments, cuda
from lsqlp_xp.kernels.grid import WARP

nvrtc = pytest.importorskip("cupy.cuda", reason="CuPy is not installed").nvrtc
pytestmark = pytest.mark.slow

# What CuPy adds to the launcher's own options, and a request for the register report.
CUPY_OPTIONS = ("--device-as-default-execution-space", "--ptxas-options=-v")
MOST_SPILLED = {"Core": 400, "Region": 400}  # bytes; 1,024 for the others


def compile_kernel(variant, architecture, source=None):
    program = nvrtc.createProgram(source or arguments.gpu_source(), "kernels.cu", (), ())
    try:
        try:
            nvrtc.compileProgram(
                program,
                (*cuda.compiler_options(*variant), *CUPY_OPTIONS, f"-arch=sm_{architecture}"),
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
# The loops over a pack's slots, by their mangled names.
LANE_LOOPS = ("6Copies6replay", "6Copies4draw", "LaneViewE10optimality", "10add_points")


def spilled(log):
    sizes = re.findall(r"(\d+) bytes spill stores", log)
    assert sizes, "no report of spills"
    return sum(map(int, sizes))


def assert_fits_a_processor(kernel, ptx, log):
    """Sixteen warps must fit on a multiprocessor. The launch bounds ask for that, and the compiler
    then always keeps within 128 registers. So a kernel that needs more shows only by its spills."""
    assert re.search(r"\.maxntid 128\b[\s\d,]*\.minnctapersm 4\b", ptx), "no launch bounds"
    assert spilled(log) <= MOST_SPILLED.get(kernel, 1024), "too many spills"


def loads(ptx, name):
    """How many of one function's loads are global, and how many generic."""
    (body,) = re.findall(rf"\.func[^;{{]*{name}[^;{{]*\{{.*?\n\}}", ptx, re.DOTALL)
    spaces = re.findall(r"\bld\.(global|local|shared|param|)", body)
    return spaces.count("global"), spaces.count("")


def builds():
    """A solver's narrow teams differ from its widest by a constant, so one GPU will do for them."""
    for kernel, precision, lanes in cuda.variants():
        is_narrow = kernel in cuda.SOLVERS and lanes < WARP
        for architecture in (90,) if is_narrow else ARCHITECTURES:
            yield kernel, precision, lanes, architecture


@pytest.mark.parametrize(("kernel", "precision", "lanes", "architecture"), list(builds()))
def test_kernel_compiles_and_takes_what_the_launcher_packs(
    kernel, precision, lanes, architecture, record_property
):
    cubin, ptx, log = compile_kernel((kernel, precision, lanes), architecture)
    assert cubin
    assert "warning" not in log
    registers = int(re.search(r"Used (\d+) registers", log)[1])
    record_property(
        "nvrtc", (f"{kernel}<{precision}> {lanes}", architecture, registers, spilled(log))
    )
    assert_fits_a_processor(kernel, ptx, log)
    for name in LANE_LOOPS if kernel in ("Core", "Region") else ():
        in_global, generic = loads(ptx, name)
        assert in_global > generic, name  # what is left fetches addresses, ahead of the loop

    parameters = re.search(r"\.entry \w+\((.*?)\)", ptx, re.DOTALL)[1].split(",")
    assert int(re.search(r"\.align 8 \.b8 \w+\[(\d+)\]", parameters[0])[1]) == 8 * len(
        arguments.signature(kernel, precision).words
    )
    assert [re.search(r"\.[usb](\d+)", text)[1] for text in parameters[1:]] == ["64"] * 8


def test_a_kernel_that_is_short_of_registers_is_noticed():
    """With four times the blocks on a processor, a thread has only 32 registers."""
    variant, source = ("Core", "double", WARP), arguments.gpu_source()
    _, ptx, _ = compile_kernel(variant, 90)
    crowded = source.replace("__launch_bounds__(128, 4)", "__launch_bounds__(128, 16)")
    _, crowded_ptx, crowded_log = compile_kernel(variant, 90, crowded)
    with pytest.raises(AssertionError, match="no launch bounds"):
        assert_fits_a_processor("Core", crowded_ptx, crowded_log)
    with pytest.raises(AssertionError, match="too many spills"):
        assert_fits_a_processor("Core", ptx, crowded_log)
