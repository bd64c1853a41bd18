"""The fused engine: C++ kernels, and their launchers for the CPU and for CUDA."""

import pkgutil

# Run from a checkout, this folder hides an installed copy, whose compiled kernels it still needs.
__path__ = pkgutil.extend_path(__path__, __name__)
