"""Estimates `Solution.forward_error`, from the caller's data and the answer.

estimator.py keeps the data and goes through a batch, and forms.py states each kind of problem as a
linear program or as a fit. programs.py and fits.py bound the error of those two. All of it runs in
NumPy and float64, whatever the library and the precision of the answer.
"""
