"""What a new matrix costs, in steps with an old one.

Logged flops alone misprice it: most assembly routines log none, and a factorisation's run many
times faster than a back-substitution's. So only the linear solves are counted, and the rest is
priced from them and from the size of the matrix, by ratios seen in the benchmark's programs.
Prices are in flops of a linear solve that take as long.
"""

from __future__ import annotations

import math

LEAST_COST = 3.0  # of a matrix, in steps, at which a shortcut can pay

# For each nonzero, F and an assembly: with a stencil, and with finite elements. Nothing tells which
# a program has, so the one that favours a new matrix counts.
DISCRETISATIONS = (2.0, 40.0), (30.0, 120.0)
STEP, STEP_FOR_EACH_UNKNOWN = 1e6, 40.0  # our own work, and a callback's overhead
SET_UP, SIMPLE_SET_UP = 10.0, 2.0  # in iterations: a factorisation or multigrid; ILU and the like
SIMPLE_ITERATION = 8.0  # the most flops for each nonzero that those take
FILL = 120.0  # a factorisation costs one more for each so many flops an unknown that they take
LEAST_ITERATION = 4.0  # flops for each nonzero, for a solver that logs none


def counted_cost(
    unknowns: int, nonzeros: float, flops: float, iterations: float, fresh: tuple[int, int]
) -> float:
    """Price a matrix from a solve with an old one: its flops and its iterations.

    ``fresh`` holds the evaluations of F in the assembly, and the iterations of the first solve.
    """
    differences, fresh_iterations = fresh
    iterations = max(iterations, 1)
    iteration = max(flops / iterations, LEAST_ITERATION * nonzeros)
    if fresh_iterations <= 1:
        set_up = SET_UP + iteration / unknowns / FILL
    else:
        set_up = SET_UP if iteration > SIMPLE_ITERATION * nonzeros else SIMPLE_SET_UP
    new = iteration * (set_up + fresh_iterations)
    old = iteration * iterations + STEP + STEP_FOR_EACH_UNKNOWN * unknowns
    cost = min(
        (new + nonzeros * (function + max(assembly, differences * function)))
        / (old + nonzeros * function)
        for function, assembly in DISCRETISATIONS
    )
    # Coarsely rounded, so that a parallel factorisation's own choices do not show in the result.
    return float(2 ** (round(4 * math.log2(cost)) / 4))
