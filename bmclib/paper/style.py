"""How the notebooks' figures look, and where figures are saved."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from IPython import get_ipython
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from PIL import Image

from . import fits
from .files import write_all

# The paper's colours. Filled circles and open squares tell the methods apart in grey too.
RED, BLUE, GREEN = "#d62728", "#1f4fd6", "#1b7f4b"
EXACT: dict[str, Any] = {"color": "black", "linewidth": 1.2}
BACKWARD: dict[str, Any] = {"color": RED, "marker": "o", "linestyle": "none"}
FORWARD: dict[str, Any] = {"color": BLUE, "marker": "s", "linestyle": "none", "mfc": "white"}
FROM_INITIAL: dict[str, Any] = {**FORWARD, "marker": "^"}
SOLVE: dict[str, Any] = {"color": GREEN, "marker": "D", "linestyle": "none"}
METHODS = {"backward": BACKWARD, "forward": FORWARD}
_STYLE = {
    "axes.titlesize": "medium",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.fontsize": "small",
    "legend.frameon": False,
    "lines.markersize": 4.5,
    "lines.linewidth": 1.2,
}

# In a notebook, figures appear in their cells, whatever backend the reader's settings name.
if hasattr(_shell := get_ipython(), "kernel"):
    _shell.run_line_magic("matplotlib", "inline")


def panels(columns: int = 1, rows: int = 1, font: float = 10, **options: Any) -> tuple[Figure, Any]:
    """`plt.subplots` at the size and in the style that all figures share, and in no other."""
    plt.style.use(["default", _STYLE | {"font.size": font}])
    size = (max(4.9 * columns, 6.6), 4.1 * rows)
    return plt.subplots(rows, columns, figsize=size, dpi=80, layout="constrained", **options)


def plot_estimate(axes: Axes, x: Any, estimate: Any, per: Any = 1, **style: Any) -> None:
    """Values over `per`, with bars of one standard error, or of `error` for a `Solution`."""
    bars = getattr(estimate, "error", estimate.stderr)
    axes.errorbar(x, estimate.value / per, bars / np.abs(per), elinewidth=0.8, **style)


def plot_fit(axes: Axes, x: Any, errors: Any, where: Any, color: str, times: float = 1) -> None:
    """A dashed least-squares line through the points `where`, drawn so many `times` too high."""
    size, power = np.abs(getattr(errors, "value", errors)), fits.slope(x, errors, where).value
    if not np.isnan(power):
        kept = (size > 0) & where
        factor = np.exp(np.mean(np.log(size[kept] / x[kept] ** power)))
        axes.loglog(x[kept], times * factor * x[kept] ** power, "--", color=color, linewidth=0.9)


def legend_below(figure: Figure, axes: Axes, columns: int = 2) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)


def show(figure: Figure, name: str, figure_dir: str | None) -> None:
    """Display a figure, and given a folder save it there as PNG and PDF, with no timestamp."""
    for axes in figure.axes:  # crowded where a log axis spans little
        if axes.get_xscale() == "log" and np.ptp(np.log10(axes.get_xlim())) > 0.9:
            axes.xaxis.set_minor_formatter(NullFormatter())
    if figure_dir is not None:
        png, pdf, folder = io.BytesIO(), io.BytesIO(), Path(figure_dir).expanduser()
        figure.savefig(png, format="png", dpi=150, metadata={"Software": None})
        figure.set_layout_engine("none")  # laying out takes as long as drawing, and once will do
        blank = {"CreationDate": None, "Creator": None, "Producer": None}
        figure.savefig(pdf, format="pdf", metadata=blank)
        write_all({folder / f"{name}.png": png.getvalue(), folder / f"{name}.pdf": pdf.getvalue()})
    plt.show()


def save_animation(
    figure: Figure, draw: Callable[[int], list[Artist]], frames: int, name: str,
    figure_dir: str | None,
) -> None:  # fmt: skip
    """Given a folder, save there a GIF that rests on its last frame.

    `draw(k)` sets up frame k, and returns what moves. A Markdown cell can then show the file, which
    plays with no kernel.
    """
    if figure_dir is not None:
        figure.set_dpi(90)
        canvas, pictures = FigureCanvasAgg(figure), []
        canvas.draw()
        still = canvas.copy_from_bbox(figure.bbox)
        for frame in range(frames):
            canvas.restore_region(still)
            for artist in draw(frame):
                figure.draw_artist(artist)
            pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
        palette = pictures[-1].quantize(64)  # one for all, so that only what moves is stored
        first, *others = (p.quantize(palette=palette, dither=Image.Dither.NONE) for p in pictures)
        gif, milliseconds = io.BytesIO(), [80] * (frames - 1) + [3000]
        first.save(gif, "gif", save_all=True, append_images=others, duration=milliseconds, loop=0)
        write_all({Path(figure_dir, f"{name}.gif").expanduser(): gif.getvalue()})
    plt.close(figure)
