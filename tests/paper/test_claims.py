import math

import numpy as np
import pytest

from bmclib import Estimate
from bmclib.paper import claims, fits


def test_merging_replaces_one_section_and_keeps_the_others():
    ledger = claims.merged("", ["## 04_b\n\nstale\n", "## 01_a\n\nkept\n"])
    again = claims.merged(ledger, ["## 04_b\n\nnew\n"])
    assert again == ledger.replace("stale", "new") and again.index("01_a") < again.index("04_b")


def test_trailing_spaces_double_nothing():
    ledger = claims.merged("", ["## 04_b\n\nstale\n"])
    again = claims.merged(ledger.replace("\n", " \t\n"), ["## 04_b\n\nnew\n"])
    assert again == ledger.replace("stale", "new")


def test_a_slopes_error_is_its_scatter():
    x, random = fits.ladder(1000), np.random.default_rng(0)
    slopes = [
        fits.slope(x, fits.rms(random.normal(size=(10, 100)) / np.sqrt(x[:, None])))
        for _ in range(400)
    ]
    found = fits.mean([slope.value for slope in slopes])
    assert abs(found.value + 0.5) < 4 * found.stderr
    assert np.mean([slope.stderr for slope in slopes]) == pytest.approx(20 * found.stderr, rel=0.14)
    assert math.isnan(fits.slope(x[:2], x[:2]).value)


def test_a_comparison_gives_the_mean_its_error_and_the_scatter(tmp_path):
    ledger = claims.Ledger("01_a", {"seed": 0}, tmp_path)
    ledger.compare("Repeats of |x|", "2", [1, 3, 1, 3])
    ledger.compare("One run", "small", Estimate(-0.031, 0.002), "+.1%")
    ledger.compare("Pooled", "1", Estimate(1.1, 0.02), scatter=0.2)
    ledger.compare("Free of noise", "3/2", 1.001)
    assert (tmp_path / "claims_01_a.md").read_text("utf-8").splitlines()[-4:] == [
        r"| Repeats of \|x\| | 2 | 2.00 ± 0.58 | 1.15 |",
        "| One run | small | −3.1% ± 0.2% | 0.2% |",
        "| Pooled | 1 | 1.10 ± 0.02 | 0.20 |",
        "| Free of noise | 3/2 | 1.00 | – |",
    ]
