"""Diagnostics: noticing when a result should not be trusted, and saying why.

A standard error measures noise, and says nothing of what the time steps get wrong. So after a run,
or after a pilot run of `solve`, the problem's own formulas are evaluated in the box that the paths
visited, and compared with the length of a step. No path is walked for this, and no result changes.
`Probes` holds the places at which to look. Each check reads them and gives a `Finding` or None.
The finding's `Kind` tells `solve` whether to shorten its steps, to give up, or to carry on. A
method with a fixed step raises, unless the user chose that step and a shorter one would do: then it
warns. To add a check, write a function like its neighbours and enter it in `checks.CHECKS`.

    checks.py        the list of checks, and the calls that run it
    probes.py        where to look: points on each boundary, and lines along each axis
    suspects.py      points at which a formula may hide a thin feature, through which lines are laid
    unseen.py        what a path might score at a suspect, for the error of `solve`
    boundaries.py    the checks on the faces of the box and on curved surfaces
    coefficients.py  the checks for stiffness, jumps and thin layers inside the domain
    history.py       the coefficients in time, sampled finely
    pulse.py         the check that no step passes over a pulse in those
    contract.py      compiled functions against plain calls, with a slower route if they differ
"""
