"""NVRTC compiles every kernel for five generations of GPU. That needs no GPU and no driver."""

import itertools
import os
import re

import pytest

from lsqlp_xp.kernels import arguments, cuda

nvrtc = pytest.importorskip("cupy.cuda", reason="CuPy is not installed").nvrtc

# What CuPy adds to the launcher's own options, and a request for the register report.
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space", "--ptxas-options=-v")
MOST_SPILLED = 1024  # bytes


def compile_kernel(name, architecture):
    program = nvrtc.createProgram(arguments.gpu_source(), "kernels.cu", (), ())
    try:
        nvrtc.addNameExpression(program, name)
        try:
            nvrtc.compileProgram(
                program, (*cuda.COMPILER_OPTIONS, *CUPY_OPTIONS, f"-arch=sm_{architecture}")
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


def cases():
    """The two largest kernels take half a minute each time. So, unless ALL_ARCHITECTURES is set,
    each precision is compiled for sm_90 and one other generation, which covers all five."""
    largest = list(itertools.product(("Lp", "Study"), ("float", "double")))
    turns = {(*pair, own) for pair, own in zip(largest, (80, 120, 100, 75), strict=True)}
    for case in itertools.product(arguments.KERNELS, ("double", "float"), (75, 80, 90, 100, 120)):
        is_quick = case[:2] not in largest
        if is_quick or case[2] == 90 or case in turns or os.environ.get("ALL_ARCHITECTURES"):
            yield case


@pytest.mark.parametrize(("kernel", "precision", "architecture"), list(cases()))
def test_kernel_compiles_and_takes_what_the_launcher_packs(
    kernel, precision, architecture, record_property
):
    cubin, ptx, log = compile_kernel(cuda.entry_point(kernel, precision), architecture)
    assert cubin
    assert "warning" not in log
    registers = int(re.search(r"Used (\d+) registers", log)[1])
    spills = sum(map(int, re.findall(r"(\d+) bytes spill stores", log)))
    record_property("nvrtc", (f"{kernel}<{precision}>", architecture, registers, spills))
    assert registers * cuda.WARP * cuda.WARPS_PER_PROCESSOR <= 65536  # all that a processor has
    assert spills <= MOST_SPILLED

    parameters = re.search(r"\.entry \w+\((.*?)\)", ptx, re.DOTALL)[1].split(",")
    assert int(re.search(r"\.align 8 \.b8 \w+\[(\d+)\]", parameters[0])[1]) == 8 * len(
        arguments.signature(kernel, precision).words
    )
    assert [re.search(r"\.[usb](\d+)", text)[1] for text in parameters[1:]] == ["64"] * 7
