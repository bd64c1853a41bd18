"""Reads the linear program that a workbook defines for Excel's Solver. No macro is run.

Start at `solver.read_solver_model`. It loads the cells (`book`) and reads Solver's dialog
(`model`). The formulas that the dialog refers to are parsed (`formulas`), and calculated as affine
expressions in the variable cells (`calculation`, `evaluation`, `functions`, `values`). `binaries`
makes such an expression of a formula that tests a binary variable.

A study makes some input cells into parameters, which are called the varied cells here. A copy is
the workbook with other values typed into them. `varying` and `copies` let the same code calculate
many copies at once.
"""
