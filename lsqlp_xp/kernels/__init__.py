"""The fused engine: C++ kernels, and their launchers for the CPU and for CUDA."""
