from .boundaries import slow_walls as slow_walls
from .checks import warn_if_thin as warn_if_thin
