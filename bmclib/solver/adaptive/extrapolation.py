"""Richardson extrapolation to Δt = 0 over four step lengths, with a bound on what it leaves."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .constants import (
    CAUTIOUS_BIAS,
    CLEAR,
    CONFIDENCE,
    EARLIER_CHANGE,
    FASTEST_RATIO,
    FIRST_ORDER_RATIO,
    FLOOR,
    ROUGH_RATIO,
    SLOWEST_RATIO,
    STALLED_RATIO,
)

_SURE = 3  # standard errors, where a false alarm would double the steps or change the rule
_SECOND_ORDER = 4  # by which halving the step cuts what extrapolation leaves, in theory


class Extrapolation(NamedTuple):
    value: float
    stderr: float
    noise: float  # the 95% bound that goes with stderr, from Student's t
    bias: float  # a bound on what the time step leaves
    too_coarse: bool  # the bias is real, and would not go away with more paths
    gap: float  # between the last two levels
    bias_noise: float  # the standard error of the last change
    to_come: float = 0.0  # what a steady f may still gain after the horizon,
    to_come_noise: float = 0.0  # and the standard error of that

    @property
    def error(self) -> float:
        noise = np.hypot(self.noise, CLEAR * self.to_come_noise)
        return noise + self.bias + self.to_come + FLOOR * abs(self.value)

    def still_changes(self, tolerance: float) -> bool:
        """Whether a later horizon is needed."""
        return self.to_come > max(tolerance / 3, CLEAR * self.to_come_noise)

    @property
    def cautious_error(self) -> float:
        """The error if the extrapolation is not believed at all."""
        return self.noise + CAUTIOUS_BIAS * self.gap


def extrapolate(means: np.ndarray, compounds: bool = False, rough: bool = False) -> Extrapolation:
    """Richardson's rule on `means` (independent repeats, 4 levels), each level twice as fine.

    2 f(Δt) − f(2Δt) cancels a first-order bias. What is left falls at order 2 if all is smooth,
    but a wall may slow it, so the order is read from the last two changes and believed up to 1.6.
    A bias that `compounds`, as an error in a weight's decay rate does, is cancelled in log f.
    A `rough` problem is known to have a low order, whether or not that shows above the noise.
    """
    unit = abs(means).max() or 1.0  # squares of a deep tail would underflow
    means, root = means / unit, np.sqrt(len(means))
    pooled = means.mean(axis=0)
    of_one_sign = (pooled * np.sign(pooled[-1]) > _SURE * means.std(axis=0) / root).all()
    if compounds and of_one_sign:  # f(Δt)² / f(2Δt), linearised to give each repeat's share
        shares = means / pooled
        extrapolated = pooled[1:] ** 2 / pooled[:-1] * (2 * shares[:, 1:] - shares[:, :-1])
    else:
        extrapolated = 2 * means[:, 1:] - means[:, :-1]
    # The finest extrapolation, and the two changes that led to it
    columns = np.column_stack([extrapolated[:, -1], np.diff(extrapolated)])
    value, before, last = unit * columns.mean(axis=0)
    stderr, before_noise, last_noise = unit * columns.std(axis=0, ddof=1) / root

    # The changes still to come are taken as a geometric series. The earlier change guards against
    # the last one being small by chance.
    real = abs(last) > CLEAR * last_noise
    ratio = 2.0
    if real:  # a fall slower than that must show through the noise
        at_most = (abs(before) + before_noise) / (abs(last) - CLEAR * last_noise)
        ratio = np.clip(max(abs(before / last), min(at_most, 2)), SLOWEST_RATIO, FASTEST_RATIO)
    if rough:
        ratio = min(ratio, ROUGH_RATIO)
    bias = max(abs(last) / (ratio - 1), abs(before) / (2 if rough else EARLIER_CHANGE))
    least_expected = abs(before) / EARLIER_CHANGE - before_noise / _SECOND_ORDER
    if last * np.sign(before) + CLEAR * last_noise < least_expected:
        bias = max(bias, abs(before))  # they stall or turn back, as on a hump far from the limit
    low_order_bias = _bias_at_a_low_order(unit * (extrapolated - means[:, 1:]))

    too_coarse = (
        real
        or abs(before) > max(_SURE * before_noise, _SECOND_ORDER * abs(last))  # too sudden a fall
        or low_order_bias > 2 * CLEAR * last_noise
        or max(last_noise, before_noise / _SECOND_ORDER) > _SURE * stderr  # unstable long steps
    )
    noise = stdtrit(len(means) - 1, CONFIDENCE) * stderr
    gap = unit * abs(pooled[-1] - pooled[-2])
    return Extrapolation(
        value, stderr, noise, max(bias, low_order_bias), too_coarse, gap, last_noise
    )


def _bias_at_a_low_order(gaps: np.ndarray) -> float:
    """What Richardson's rule may leave, unless the levels are seen to close in at first order.

    `gaps` (repeats, 3) lie between successive levels. If each is r times the next, the gaps still
    to come add up to the last over r − 1, and the rule has allowed for just one of them. Noise
    easily hides the difference between r = 2 and r = √2, so the burden of proof is on r = 2.
    """
    unit = abs(gaps).max() or 1.0
    first, middle, last = (gaps / unit).mean(axis=0) * np.sign(gaps[:, 0].mean())
    first_margin, _, last_margin = CLEAR * (gaps / unit).std(axis=0, ddof=1) / np.sqrt(len(gaps))
    fall = FIRST_ORDER_RATIO**2  # from the first gap to the last
    if first - fall * abs(last) > np.hypot(first_margin, fall * last_margin):
        return 0.0
    ratio = np.sqrt(2)
    if min(first, middle) > 0 and last > 2 * last_margin:  # clear enough to read the ratio off
        if first + first_margin < STALLED_RATIO**2 * (last - last_margin):
            return np.inf
        least = np.sqrt(max(first - first_margin, 0) / (last + last_margin))
        ratio = np.clip(least, SLOWEST_RATIO, ratio)
    last_gap = max(abs(last), abs(middle) / 2, first / 4)  # the last alone may be small by chance
    return float(unit * last_gap * (1 / (ratio - 1) - 1))
