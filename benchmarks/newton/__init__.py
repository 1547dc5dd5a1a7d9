"""newtonaa against newtonls and its tuned variants, on twelve ordinary Newton programs.

The time of a Firedrake program is that of its solves, with the kernels loaded. The time of a C
program is that of its whole process, which includes starting Python. On two ranks, times and
memory are the larger rank's.
"""

from .comparison import measure
from .tables import report

__all__ = ["measure", "report"]
