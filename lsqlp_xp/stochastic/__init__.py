"""Solves two-stage stochastic programs, on a sample of copies with a weight for each.

The *first stage* is the committed variables, whose values are the *plan*. A copy's *second stage*
is the rest of its model, once the plan is fixed. A copy's *loss* is its objective, negated if that
is maximised, so everything here minimises.

lshaped.py is the L-shaped method (Van Slyke and Wets, 1969). It alternates between master.py, which
proposes a plan, and second_stages.py, which tries it in every copy and returns cuts. reliability.py
lets a plan fail in some copies, and extensive.py writes all the copies as one program.
"""
