"""The shapes that coefficients may have."""

from collections.abc import Sequence


def common_shape(name: str, shapes: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
    """The shape of a list whose items have these shapes."""
    if len(set(shapes)) != 1:
        raise ValueError(f"the rows of {name} must all have the same length")
    return len(shapes), *shapes[0]


def check_shape(name: str, shape: tuple[int, ...], d: int, is_zero: bool = False) -> None:
    """Raise unless a coefficient of this name may have this shape in d dimensions.

    A vector may be given as one number only if that `is_zero`, or in one dimension.
    """
    if name == "diffusion":
        fits = shape in ((), (d,), (d, d))
        wanted = f"a number, {d} numbers or {d} rows of {d}"
    elif name == "noise":
        fits = len(shape) < 3 and shape[:1] in ((), (d,))
        wanted = f"a number, {d} numbers or {d} rows of any one length"
    elif name in ("velocity", "drift"):
        fits = shape == (d,) or (not shape and (d == 1 or is_zero))
        wanted = f"{d} numbers"
    else:
        fits = not shape
        wanted = "one number"
    if d == 1:
        wanted = "one number or one row" if name == "noise" else "one number"
    if not fits:
        raise ValueError(
            f"{name} must give {wanted} on a domain of {d} dimension(s), but gives shape {shape}"
        )
