"""The problems, their solutions, and the conversion of the arguments that callers pass.

`problems.py` has the three public kinds of model, `model.py` has their base class, and
`solution.py` has what a solver returns. `arrays.py` and `boundary.py` convert a caller's arrays.
"""
