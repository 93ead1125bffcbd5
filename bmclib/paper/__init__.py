"""What only the notebooks need. None of it is in the public interface, and none needs the solver.

Two files find truths to hold sampled results against: `algebra` bins a function exactly and derives
a step's error constant, and `galerkin` solves on a grid. `fits` turns runs into measured numbers,
and `claims` sets those beside the paper's. `style` and `reader` draw and show. `reproduce` is the
command `bmc-reproduce`, which runs the `notebooks` with checked `parameters` and replaces their
`files` all at once.
"""
