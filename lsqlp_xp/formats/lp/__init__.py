"""Reads CPLEX LP files, as solvers write them and as people type them.

`reader.read_lp` is the way in. A *word* is a piece of text between spaces, which `lexicon` cuts
into tokens. `cursor` steps through those, and `expressions`, `rows` and `bounds` parse them. `bulk`
is a faster way through long runs of ordinary statements, and `ambiguities` checks the names at the
end.
"""
