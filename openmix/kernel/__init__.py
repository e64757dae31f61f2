"""From a velocity formula to a compiled particle mover.

`rewrite` and `generate` turn SymPy expressions into a short Python module, which `cache` keeps on
disk. Numba compiles that module's RK4 loop (`stepper`) by running it on `lanes.Lanes`, whose
operators emit vector instructions; `functions` holds the inlined elementary functions.
"""
