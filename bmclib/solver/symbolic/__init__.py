"""From a Python function to a formula, to its derivatives, to a vector loop in machine code.

A function is traced: it is called with symbols that record what is done to them, which gives a
graph of operations. The graph is differentiated by the chain rule, combined with others, and
compiled by LLVM into one loop along the rows of a block. Its numbers stay outside the code, so a
new value of a parameter compiles nothing. A function that cannot be traced becomes a node that
calls Python, and all the rest works as before. What the formulas mean is not known here.

    expression    the graph, and the list of its operations
    derivatives   forward-mode differentiation, and running error analysis
    function      a user's function, and the routes by which it is evaluated
    tracer        the symbols, and the search through a function's branches
    lifting       a copy of a function in which library calls accept those symbols
    ufuncs, stand_ins, splines   those library calls: elementwise ones, others, and interpolators
    loop          formulas as instructions and data, with calls back to Python
    compiler      instructions as machine code
"""
