"""What is solved: the equation, its domain and its boundary conditions, as plain data.

Everything here is immutable, and is checked when it is made, so that a mistake is reported with the
name of the argument. Nothing is compiled until a method reads the problem. The public classes are
in users' pickles, so their fields stay.

    definition  `Problem`, and `Point` as its initial value
    walls       the boundary conditions, and curved or moving `Surface`s
    table       `Table`: a coefficient known on a grid
    series      spotting a series in time that was given as a function of x
    shapes      the shapes that coefficients may have
    calling     how a user's function is called, which defines what it means
    errors      the exceptions and the warnings
"""
