"""The equation as paths: drift, weight, time-stepping scheme, boundary rules and h-transform.

`build_model` reads a `Problem` into an immutable `Model`. By the Feynman-Kac formula, f is the mean
over paths of a weight times the initial value, plus what the paths collect from the source and the
boundaries. This package writes one step of such a path as symbolic formulas, which `symbolic`
compiles and `kernel` runs. It walks no path itself. A variant of a run, such as one with another
guide, is a changed copy of the model, which derives and compiles what it needs on first use.

Start with `schemes`, which holds the paper's Eqs. (5) and (7). Points have the shape (axes, n).

Reading a problem
    build           `build_model`, the way in
    model           `Model`: an equation, and how one run walks it
    coefficients    one coefficient as formulas
    equation        `Equation`: the coefficients and the walls together
    faces           what is known of one boundary
    linearity       a problem split into parts whose solutions add up
    interfaces      the planes across which D, J or v jumps
    jumps           where a function of one variable jumps
    boundaries      each kind of wall as a Dirichlet, Robin or periodic rule

Changing the unknown
    h_transform     Doob's h-transform, and the boundary rules that follow from it
    degenerate      boundaries on which D or J vanishes
    heat_kernel     a `Point` as a short-time heat kernel
    point_source    a `Point` as the source: its releases, or that kernel one step old
    images          that kernel beside a boundary, by the method of images

One step
    feynman_kac     the drift, the rate and the weight
    schemes         Euler's and Milstein's steps
    singular_steps  what a step needs beside a degenerate boundary
    skew_step       what it needs across an interface
    step            all the formulas that the kernel evaluates
    pace            how soon things change for a path, from which local steps follow
    dynamics        those formulas, compiled
    algebra         small operations on formulas

Apart from the paths
    evaluator       any formula at any points
    geometry        the level sets that bound the domain
    faults          which coefficient stopped a walk
"""
