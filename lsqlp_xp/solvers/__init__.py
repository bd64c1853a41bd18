"""The solvers for linear programs and fits, and the public functions that call them.

An *instance* is one problem of a batch. Inside this package the first axis of every array is the
batch, and it has length 1 in an array that all instances share. base/batches.py converts to and
from the caller's shapes.

Most algorithms exist twice. The *array engine* is the Python code here, which is written in the
array API. The *fused engine* is the C++ in kernels/src. With either, an answer is called optimal,
infeasible or unbounded only after it has passed a check against the caller's data.

To follow a call, start at `solve` in dispatch.py. It picks a class from methods/, which calls the
simplex method in lp/ or the active-set method in fit/.
"""
