"""The search for a guide g: the log of an importance function, for Doob's h-transform.

Any g with a continuous gradient gives the same f, and g = log f gives it with no variance. So
candidates are fitted by ever dearer means, and each is judged by the variance of a pilot run, until
one is good enough. The paths of the answer are independent of all this.

    choice         the entry: which sampling plans to follow at one point, guided or plain
    search         makes candidates, and tries each on a pilot run
    finite_volume  a finite-volume approximation of f in one dimension
    spline         the spline through its log, which the code calls a sketch
    separable      a sum of such splines, one along each axis
    basis          the polynomials and splines that a guide in several dimensions is made of
    fitting        what the least-squares fits share, and the simplest of them
    collocation    least-squares collocation of the equation for log f
    regression     least-squares Monte Carlo
"""
