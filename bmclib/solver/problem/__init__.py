"""What is solved: the equation, its domain and its boundary conditions, as plain data.

Everything here is immutable, and is checked when it is made, so that a mistake is reported with the
name of the argument. Nothing is compiled until a method reads the problem. The public classes are
in users' pickles, so their modules and fields stay. Of the library, only `arrays` is imported.

    definition  `Problem`, and `Point` as its initial value
    walls       the boundary conditions, and curved or moving `Surface`s
    table       `Table`: a coefficient known on a grid
    calling     how a user's function is called, which defines what it means
    checks      arguments as clean numbers
    errors      the exceptions and the warnings
"""
