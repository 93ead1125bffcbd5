"""The public methods and their results, one file each.

`backward` and `forward` are the paper's two methods, and the place to start reading. `gradient`
and `exits` walk the same paths, and score them differently. These four take equal steps of the
user's `dt`, and report the noise alone. `solve` and `expectation` choose their own steps and paths
to meet a tolerance, by the private package `adaptive`.

Each method checks its arguments, reads the problem into a model, walks it, runs the diagnostics,
and returns a frozen result: an `Estimate`, a `Solution`, a `Histogram` or `Exits`.
"""
