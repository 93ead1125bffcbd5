"""What a notebook shows its reader: small tables, and sliders."""

import importlib.util
import re
import timeit
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from IPython.display import Markdown, display

from ..workers import watched


def say(text: str) -> None:
    """Show Markdown, with proper minus signs. nbval compares it like printed text."""
    display(Markdown(re.sub(r"(?<![\w{-])-(?=\d)", "−", text.strip())))


def table(*columns: tuple[str, Iterable[Any], str]) -> None:
    """Show columns given as (heading, values, format)."""
    cells = [
        [head, "---:" if form else "---", *(format(value, form) for value in values)]
        for head, values, form in columns
    ]
    say("\n".join(f"| {' | '.join(row)} |" for row in zip(*cells)))


def table_of_rows(heads: Sequence[str], rows: Iterable[Any], formats: Sequence[str]) -> None:
    table(*zip(heads, zip(*rows), formats))


def sliders(draw: Callable[..., None], **choices: tuple[str, Sequence[float], float]) -> None:
    """Give each argument of `draw` a slider, from its (label, values, starting value).

    A stored widget is dead without its kernel, so a run that nobody watches stores a picture.
    """
    if not (watched() and importlib.util.find_spec("ipywidgets")):
        return draw(**{name: start for name, (_, _, start) in choices.items()})
    import ipywidgets

    controls = {
        name: ipywidgets.SelectionSlider(
            options=[(f"{value:,.10g}", value) for value in sorted({*values, start})],
            value=start,
            description=label,
            continuous_update=False,
        )
        for name, (label, values, start) in choices.items()
    }
    display(ipywidgets.interactive(draw, **controls))


def race(plain: Callable[[], Any], library: Callable[[], Any]) -> None:
    """Time two calls for a reader who is watching. A stored timing would differ on every run."""
    if not watched():
        return say("*Run this cell in JupyterLab to time the two on your machine.*")
    slow, fast = (min(timeit.repeat(call, number=1, repeat=2)) for call in (plain, library))
    say(f"NumPy took {slow:.2g} s and the library {fast:.2g} s, a ratio of {slow / fast:.1f}.")
