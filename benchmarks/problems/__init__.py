"""Fixed-point problems from the literature, written from their formulas."""

from . import algebraic, equations, pde
from .problem import Problem

PROBLEMS: dict[str, Problem] = {
    problem.name: problem for module in (algebraic, equations, pde) for problem in module.problems()
}
