"""The Numba code: random numbers, and the walk of a block of paths.

The kernel is compiled once for all problems, and cached on disk. It knows no coefficient: it calls
a problem's loops by their addresses. Paths are walked in blocks that fit in the cache. In each
step the kernel draws the normals, the problem's loop moves every path as if there were no
boundaries and sets a boundary mask, and the kernel then applies the boundary conditions to the
few paths in that mask. Kernels work on raw pointers, and return a status in place of raising.

    block         the layout of a block, and the settings of a walk. Read this first
    walk          the loop over blocks and steps
    boundaries    one step: Dirichlet boundaries, conormal reflection, mirroring and wrapping
    noise         a step's normals, from the core's generator, and the Brownian bridge
    elementary    exp, log, sin and the like, as vector instructions
    native        how kernels are compiled, and the machine operations that Numba lacks
"""
