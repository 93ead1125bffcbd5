"""The drawing that Figs. 4 to 6 share: one run's errors over what theory expects of them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .. import Estimate
from .fits import brief, slope
from .style import METHODS


def plot_sweep(axes: Axes, method: str, x: Any, run: Estimate, bias: Any, noise: Any) -> None:
    """Markers for one run's relative errors, and lines for the bias and the standard error.

    Only readers' copies of the notebooks of 1.0.0 and 1.1.0 call this.
    """
    style = METHODS[method]
    axes.loglog(x, abs(run.value), **style, label=f"{method}: one run")
    for values, line, name in ((bias, "-", "noise-free error"), (noise, ":", "standard error")):
        size = np.broadcast_to(np.abs(values), np.shape(x))
        axes.loglog(x, size, line, color=style["color"], label=f"{method}: {name}")
    axes.set_ylabel("relative error at $x_0$")


def plot_fit(axes: Axes, method: str, x: Any, errors: Any, where: Any, paper: str) -> Any:
    """A dashed least-squares line through the points `where`, labelled with both slopes."""
    size = np.abs(errors.value if isinstance(errors, Estimate) else errors)
    fit = slope(x, errors, where)
    kept = (size > 0) & where
    line = np.full(kept.sum(), np.nan)
    if not np.isnan(fit.value):
        line = x[kept] ** fit.value * np.exp(np.mean(np.log(size[kept] / x[kept] ** fit.value)))
    label = f"{method}: slope {brief(fit)} (paper: {paper})"
    colour = METHODS[method]["color"]
    return axes.loglog(x[kept], line, "--", color=colour, linewidth=0.9, label=label)[0]
