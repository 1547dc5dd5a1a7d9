"""SNES's reasons, some of which have other names or none in older PETSc."""

from petsc4py import PETSc

Reason = PETSc.SNES.ConvergedReason
NOT_FINITE = int(getattr(Reason, "DIVERGED_FUNCTION_NANORINF", None) or Reason.DIVERGED_FNORM_NAN)
DIVERGED_USER = int(getattr(Reason, "DIVERGED_USER", -12))
