"""The constants by which `solve` decides that it may stop, each with its reason."""

# The noise
CONFIDENCE = 0.975  # one-sided, for a bound that holds 95 times in 100
SCRAMBLES = 16  # independent repeats; with fewer, their scatter is itself too uncertain
FIRST_PATHS = 256  # per repeat: one block of the kernel
UNSEEN_PATHS = 3  # the rule of three: what n paths all missed has a chance below 3 / n, at 95%
MIN_EFFECTIVE_SIZE = 200  # the effective sample size from which the mean is taken to be normal
MIN_PART_EFFECTIVE_SIZE = 30  # the same for Φ, the source and each wall, unless that part is small:
SMALL_PART = 0.1  # of the tolerance
HEAVY = 10  # a relative variance from which guided paths are searched for an outlier:
OUTLIER = 0.25  # one path with this share of the root of the summed squares
IN_VAIN = 2**17  # paths that all gave zero or far less than atol, after which more will not help
POORLY_GUIDED = 1  # a relative variance above which the guide has not tamed growing weights
LINGERING = 32  # times the longest time scale: for so long a rare path may gain weight
GROWN = 2  # e-folds of a weight, beyond which such paths are no sign that f is small

# The bias
LEVELS = 4  # step lengths: three extrapolations, whose two changes show their order
FASTEST_RATIO = 3  # by which halving the step is believed to cut the bias, where theory says 4
ROUGH_RATIO = 1.5  # the same where a wall is known to lower the order, which noise may hide
SLOWEST_RATIO = 1.25  # below this the bias is not falling, and more steps are needed anyway
FIRST_ORDER_RATIO = 1.6  # between successive gaps: clearly above this, the order is 1 and not 1/2
STALLED_RATIO = 1.15  # clearly below this, the gaps are not closing and nothing bounds the bias
EARLIER_CHANGE = 8  # the change before the last, over this, guards against a lucky last one
CLEAR = 2  # standard errors beyond which a change between levels is real
FLUKE = 8  # standard errors of a change: the most that noise alone makes of the bound on the bias
CAUTIOUS_BIAS = 1.5  # times the last two levels' gap: what would be left at order 1/2
FLOOR = 1e-7  # relative: normals have single precision, and some derivatives are differences

# Where to look
NEGLIGIBLE_MODE = 1e-3  # of rtol: a mode of the score that gives less gets no paths of its own
UNDERRATED = 300  # a guide so much too low where particles from x get to may hide a mode
MAX_MODES = 32  # each takes a share of the paths, and the search may miss some of more

# The limit at long times
REMEMBERED = 0.15  # at most this much of a start shows after the mixing time; noise is 0.07
FAINT = 1e-9  # of its greatest value: a Φ below this very far away cannot add to the limit
MIXING_TIMES_APART = 2  # between the run that checks and the run that counts
CHECKING_TOLERANCE = 3  # times that asked for, since the first of them only has to show a trend
FINAL_TOLERANCE = 0.85  # times that asked for, which leaves room for what is still remembered
AGREEMENT = 1.3  # times their errors, by which the two may differ: about one false alarm in 100
STILL_TO_COME = 3  # times the change between two horizons; 2 would do if f went as 1 / log t

# Limits of effort
LAST_HORIZON = 1e60  # of the longest time scale; the fourth powers of distances must stay finite
LONGEST_SEQUENCE = 2**16  # beyond this, add scrambles: Sobol points cannot be skipped for free
MAX_STEPS, MAX_SCRAMBLES = 2**24, 2**12  # by then a run has taken hours
MAX_DOUBLINGS = 6  # of the time, after which an f that still changes is given up
