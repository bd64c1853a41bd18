"""The basis pool, for copies that named parameters move far from the nominal model.

One basis cannot serve such copies, but a copy's optimal basis is usually near that of a copy with
similar parameters. So the bases of the first copies are kept in a pool (bases.py), and each later
copy starts from that of a near one. If the matrix does not move, a basis stays optimal throughout a
polyhedron of the parameters' features, its *critical region* (regions.py). A copy inside a known
region needs no pivot, only a product and the check. solver.py ties these together.
"""
