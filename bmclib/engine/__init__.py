"""Private. The Numba kernels that walk a block of paths; start reading at `walk.py`."""
