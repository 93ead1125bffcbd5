"""From the same paths walked with four step lengths to a value with an error bound."""

from typing import NamedTuple

import numpy as np

from . import constants as c


class Extrapolation(NamedTuple):
    value: float
    stderr: float
    noise: float  # the 95% bound that goes with stderr
    bias: float  # a bound on what the time step leaves
    too_coarse: bool  # the bias is real, and would not go away with more paths
    gap: float  # between the last two levels

    @property
    def error(self) -> float:
        return self.noise + self.bias + c.FLOOR * abs(self.value)

    @property
    def cautious_error(self) -> float:
        """The error if the extrapolation is not believed at all."""
        return self.noise + c.CAUTIOUS_BIAS * self.gap


def extrapolate(means: np.ndarray, compounds: bool = False, rough: bool = False) -> Extrapolation:
    """Richardson's rule on `means` (independent repeats, levels), each level twice as fine.

    2 f(Δt) − f(2Δt) cancels a first-order bias. What is left falls at order 2 if all is smooth,
    but a wall may slow it, so the order is read from the last two changes and believed up to 1.6.
    A bias that `compounds`, as an error in a weight's decay rate does, is cancelled in log f.
    A `rough` problem is known to have a low order, whether or not that shows above the noise.
    """
    from scipy.special import stdtrit

    unit = abs(means).max() or 1.0  # squares of a deep tail would underflow
    means = means / unit
    pooled = means.mean(axis=0)
    clear = pooled * np.sign(pooled[-1]) > 3 * means.std(axis=0) / np.sqrt(len(means))
    if compounds and clear.all():  # f(Δt)² / f(2Δt), linearised to give each repeat's share
        shares = means / pooled
        rules = pooled[1:] ** 2 / pooled[:-1] * (2 * shares[:, 1:] - shares[:, :-1])
    else:
        rules = 2 * means[:, 1:] - means[:, :-1]
    columns = np.column_stack([rules[:, -1], np.diff(rules)])
    value, before, last = unit * columns.mean(axis=0)
    stderr, before_noise, last_noise = unit * columns.std(axis=0, ddof=1) / np.sqrt(len(means))

    real = abs(last) > c.CLEAR * last_noise
    ratio = np.clip(abs(before / last), c.SLOWEST_RATIO, c.FASTEST_RATIO) if real else 2
    if rough:
        ratio = min(ratio, c.ROUGH_RATIO)
    # The earlier change guards against the last one being small by chance.
    bias = max(abs(last) / (ratio - 1), abs(before) / (2 if rough else c.EARLIER_CHANGE))
    if (
        last * np.sign(before) + c.CLEAR * last_noise
        < abs(before) / c.EARLIER_CHANGE - before_noise / 4
    ):
        bias = max(bias, abs(before))  # they stall or turn back, as on a hump far from the limit
    too_coarse = real or abs(before) > max(3 * before_noise, 4 * abs(last))
    gaps = unit * (rules - means[:, 1:])
    if slow := _bias_at_a_low_order(gaps):
        bias, too_coarse = max(bias, slow), too_coarse or slow > 2 * c.CLEAR * last_noise
    unstable = max(last_noise, before_noise / 4) > 3 * stderr
    noise, gap = stdtrit(len(means) - 1, c.CONFIDENCE) * stderr, unit * abs(pooled[-1] - pooled[-2])
    return Extrapolation(value, stderr, noise, bias, too_coarse or unstable, gap)


def _bias_at_a_low_order(gaps: np.ndarray) -> float:
    """What Richardson's rule may leave, unless the levels are seen to close in at first order.

    `gaps` (repeats, 3) lie between successive levels. If each is r times the next, the gaps still
    to come add up to the last over r − 1, and the rule has allowed for just one of them. Noise
    easily hides the difference between r = 2 and r = √2, so the burden of proof is on r = 2.
    """
    unit = abs(gaps).max() or 1.0
    first, middle, last = mean = (gaps / unit).mean(axis=0) * np.sign(gaps[:, 0].mean())
    first_noise, _, last_noise = (gaps / unit).std(axis=0, ddof=1) / np.sqrt(len(gaps))
    doubt = c.CLEAR * np.hypot(first_noise, c.FIRST_ORDER_RATIO**2 * last_noise)
    if first - c.FIRST_ORDER_RATIO**2 * abs(last) > doubt:
        return 0.0
    ratio = np.sqrt(2)
    if mean.min() > 0 and last > 2 * c.CLEAR * last_noise:  # clear enough to read the ratio off
        if first + c.CLEAR * first_noise < c.STALLED_RATIO**2 * (last - c.CLEAR * last_noise):
            return np.inf
        least = np.sqrt(max(first - c.CLEAR * first_noise, 0) / (last + c.CLEAR * last_noise))
        ratio = np.clip(least, c.SLOWEST_RATIO, ratio)
    last_gap = max(abs(last), abs(middle) / 2, first / 4)  # the last alone may be small by chance
    return float(unit * last_gap * (1 / (ratio - 1) - 1))
