"""How `solve` and `expectation` reach a tolerance. It is loaded by the first call that needs it.

Pilot runs first choose whether the step follows the place, a guide (the log of an importance
function, for Doob's h-transform), a first step length, and a proposal for importance sampling of
the noise. The answer never uses those paths. Those that it does use come from scrambled Sobol
points through a Brownian bridge, and each is walked with four step lengths for Richardson
extrapolation. Paths are added while noise dominates the error, and steps while bias does. The work
at one point is a generator that yields lists of tasks and is sent their results, so that all points
share one worker pool and one time limit. It keeps its `Answer` up to date, since time may run out
at any `yield`.

From the top down:

    controller     runs all the points of one call
    answer         the best result so far at one point, and the sum of several
    releases       a `Point` as the source, as the sum of its releases
    arrival        roughly when those reach x
    limit          t = ∞: paths that go on until they end, or two late times that agree
    existence      whether there is such a limit, and whether Φ has a part in it
    head_start     Φ's mass in the shape of a fitted limit
    planning       one plan for all the points that it suits
    refinement     the loop at one point and time, and its stopping rule
    extrapolation  Richardson extrapolation, with a bound on the bias that it leaves
    local_steps    the pilot runs that choose the pace of local steps
    guides/        the search for a guide
    first_step     the pilot run that chooses the first step length
    importance     importance sampling by the cross-entropy method
    bridge         Brownian-bridge quasi-Monte-Carlo, and the sampling plan
    mixing         the mixing time, and whether all particles leave
    quadrature     the mass of Φ
    pilot          pilot runs that choose their own steps
    resolving      the nodes in time that the coefficients call for
    time_nodes     where else in time the steps crowd
    tasks          carries out the generators' tasks on the workers
    constants      the thresholds of the stopping rule, each with its reason
"""
