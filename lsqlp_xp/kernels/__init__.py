"""The fused engine: C++ kernels, and their launchers for the CPU and for CUDA.

There is one pivoting loop, src/lp/pivots.h, over three forms of a basis. Fits without inequalities
have two solvers: src/fit/active_set.h updates QR factors and takes any fit, while
src/fit/lane_fit.h solves several small ones at once and gives up any that is ill-conditioned.

On a GPU, a kernel is tested before its first use in a process: a solver's on known answers, and a
study's against the CPU. The kernels keep float32's subnormal numbers, as a CPU does, whereas CuPy's
own operations, and so the array engine, take those for zero.
"""

import pkgutil

# Run from a checkout, this folder hides an installed copy, whose compiled kernels it still needs.
__path__ = pkgutil.extend_path(__path__, __name__)
