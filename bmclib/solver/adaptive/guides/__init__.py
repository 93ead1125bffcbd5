"""The search for a guide g: the log of an importance function, for Doob's h-transform.

Any g with a continuous gradient gives the same f, and g = log f gives it with no variance. So
candidates are fitted by ever dearer means, and each is judged by a pilot run, for as long as that
may pay. The paths of the answer are independent of all this.

    choice          the entry: the list of ways to fit a guide, and the rule that goes through it
    search          the candidates so far, and how each is measured
    clouds          where to fit, before there is a guide

The ways to fit one. Each is a generator that takes a `Search` and yields a `Fit`.
    spline          in one dimension, through the log of a rough solution on a grid
    green           toward a small source or body, by the Green's function of free space
    given           the user's guide
    separable       a sum of splines, one along each axis
    score_matching  from a cloud of particles, steady or moving
    collocation     least-squares collocation of the equation for log f
    regression      least-squares Monte Carlo, on what short pilot walks score

What the fit in one dimension is made of
    cells           the grid
    finite_volume   the solution on it
    spline_fit      the spline through its log

What the fits in several dimensions share
    variables       the coordinates, and potentials read off the velocity
    terms           polynomials in those
    basis           the terms as numbers for a fit, and as a formula
    fitting         the places of a fit, the equation there, and the solver
"""
