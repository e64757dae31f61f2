"""From a velocity formula to a compiled particle mover.

1. A `recipe` names the formula, the mixer's bounds and the precision.
2. `generate` prints it as a short Python module. It tries the equivalent forms from `rewrite`, has `body` and `tuning`
   write each as straight-line code, and keeps the cheapest. `complexity` bounds the work that SymPy is given.
3. Numba compiles the module's loop (`stepper`) over RK4 `steps`. It does so by running the code on `lanes.Lanes`, whose
   operators emit vector instructions. `functions` holds the inlined elementary functions.
4. `cache` keeps the result on disk (`store`), and `mover` runs it.
"""
