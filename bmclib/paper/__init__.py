"""What only the notebooks need. No other package of the library imports it.

Three files find the truth that sampled results are held against: `bias` gives a scheme's
noise-free limit by quadrature, `algebra` the same in Legendre polynomials, and `galerkin` a grid
solution. `fits` turns runs into measured numbers, and `claims` compares those with the paper.
`style`, `sweeps`, `reader` and `paths` draw and show. `reproduce` is the command `bmc-reproduce`,
which runs the `notebooks` with checked `parameters` and replaces their `files` all at once.

None of it is in the public interface. But a reader's copy of a released notebook must keep
running, so whatever such a notebook uses stays.
"""
