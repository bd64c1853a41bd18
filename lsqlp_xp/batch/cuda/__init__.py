"""The solvers that run the study kernels on a GPU, and leave their few hard copies to the CPU."""
