"""The replay solver, for copies that lie near the nominal model.

All copies share one sparsity pattern and start from the nominal basis. So making a copy's numbers,
factoring that basis and solving with it take the same arithmetic in each. That arithmetic is
recorded once as straight-line code, the *tape*. A kernel replays the tape on several copies at
once, one in each lane of a vector register.

A copy may still need a few pivots, and nearly all copies pivot in the same few rows and columns.
That block of the tableau is the *core*. A *pilot* solves some copies beforehand to find it. A copy
that needs a pivot outside the core is a *miss*, and is solved with a factorisation of its own.

layout.py arranges the numbers, numbers.py and tape.py record the tape, pilot.py finds the core,
accuracy.py decides which answers are accurate enough, and launch.py calls the kernel. solver.py
ties them together.
"""
