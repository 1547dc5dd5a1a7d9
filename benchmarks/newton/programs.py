"""The programs, their sizes, and which are held out."""

from __future__ import annotations

from typing import Any, NamedTuple

SIZES = ("tiny", "small", "full")
TIME_LOOP, STEADY, COMPILED = "Firedrake time loop", "Firedrake steady", "C with TS"


class Program(NamedTuple):
    """A function of ``forms``, or a file in ``c/``."""

    kind: str
    summary: str
    # For each of SIZES: cells along a side, then steps in Firedrake or the final time in C.
    sizes: tuple[tuple[int, float], ...]
    is_direct: bool = False
    options: str = ""  # the command line of a C program
    ranks: int = 1
    agreement: float = 1e-5  # an answer farther than this from newtonls's, relatively, is wrong
    source: str = ""  # its name there, if that is not its key below


LARGE = {
    "convection": Program(
        TIME_LOOP, "2D Boussinesq, LU", ((3, 3), (8, 32), (22, 32)), is_direct=True
    ),
    "heat": Program(
        TIME_LOOP, "3D nonlinear conduction, algebraic multigrid", ((4, 2), (14, 20), (30, 20))
    ),
    "phase_separation": Program(
        TIME_LOOP, "2D Cahn–Hilliard, LU", ((8, 2), (32, 30), (78, 30)), is_direct=True
    ),
    "beam": Program(
        STEADY,
        "3D hyperelastic load stepping, Cholesky",
        ((1, 2), (2, 8), (4, 8)),
        is_direct=True,
    ),
    "richards": Program(STEADY, "3D single solve, algebraic multigrid", ((6, 1), (24, 1), (54, 1))),
    "shear_thinning": Program(
        STEADY, "2D single solve, Carreau flow, LU", ((4, 1), (32, 1), (112, 1)), is_direct=True
    ),
    "combustion": Program(
        COMPILED,
        "2D flame, adaptive steps, coloured Jacobian, ILU",
        ((32, 0.05), (96, 2), (216, 3.2)),
        options="-ts_max_snes_failures unlimited",
        agreement=1e-3,  # ten times TS's tolerance, since the steps may differ
    ),
    "gray_scott": Program(
        COMPILED,
        "2D reaction and diffusion, block ILU, two ranks",
        ((32, 20), (96, 400), (224, 400)),
        ranks=2,
    ),
    "porous_medium": Program(
        COMPILED,
        "2D degenerate diffusion, coloured Jacobian, geometric multigrid",
        ((40, 0.0006), (80, 0.008), (240, 0.01)),  # periodic colouring needs multiples of 5
        options="-pc_type mg -pc_mg_levels 4 -pc_mg_galerkin",
    ),
    "burgers": Program(TIME_LOOP, "2D Burgers, LU", ((4, 2), (24, 25), (48, 25)), is_direct=True),
    "magnet": Program(
        STEADY,
        "2D saturating iron, load stepping, Cholesky",
        ((16, 2), (32, 8), (112, 8)),
        is_direct=True,
    ),
    "coarsening": Program(
        COMPILED, "2D Allen–Cahn, Jacobian by formula, ILU", ((32, 1), (128, 15), (320, 15))
    ),
    "spin_up": Program(
        TIME_LOOP, "2D Navier–Stokes, LU", ((4, 2), (16, 20), (44, 20)), is_direct=True
    ),
    "electrolyte": Program(
        STEADY,
        "3D single solve, Poisson–Boltzmann, Cholesky",
        ((2, 1), (8, 1), (18, 1)),
        is_direct=True,
    ),
    "invasion": Program(
        COMPILED, "2D predators and prey, coloured Jacobian, ILU", ((20, 0.3), (80, 5), (240, 5))
    ),
}

# One of each kind. They were sized with newtonls alone, and no rule is tuned on them.
HELD_OUT = frozenset({"spin_up", "electrolyte", "invasion"})


def _resized(name: str, size: tuple[int, float], **changes: Any) -> Program:
    program = LARGE[name]
    return program._replace(source=name, sizes=(program.sizes[0], size, size), **changes)


# Each takes under a second with newtonls.
SHORT = {
    "soliton": Program(TIME_LOOP, "1D wave, LU", ((20, 2), (200, 100), (200, 100)), is_direct=True),
    "small_convection": _resized("convection", (6, 32)),
    "small_heat": _resized("heat", (14, 20)),
    "small_burgers": _resized("burgers", (18, 25)),
    "small_beam": _resized("beam", (2, 8)),
    "small_shear_thinning": _resized("shear_thinning", (32, 1)),
    "small_combustion": _resized("combustion", (64, 2)),
    "small_coarsening": _resized("coarsening", (80, 15)),
}
MATRIX_FREE = {
    "thinning_layer": Program(
        STEADY, "2D continuation, assembled preconditioner", ((4, 2), (32, 8), (96, 8))
    ),
    "differenced_coarsening": _resized("coarsening", (256, 15), options="-snes_mf_operator"),
}
PROGRAMS = LARGE | SHORT | MATRIX_FREE
