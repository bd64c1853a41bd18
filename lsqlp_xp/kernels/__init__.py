"""The fused engine: C++ kernels, and their launchers for the CPU and for CUDA."""

import pkgutil

__path__ = pkgutil.extend_path(__path__, __name__)  # as in the package above
