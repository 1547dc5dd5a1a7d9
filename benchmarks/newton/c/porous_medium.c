/* Two mounds of gas spread and merge in a porous medium, u' = lap u^3, on a periodic square.

   Central differences, backward Euler with a fixed step, and a Jacobian by colouring. The
   diffusivity rises 400-fold as a front passes. */
#include "march.h"

static const PetscReal AMBIENT = 0.05;

static PetscScalar cube(PetscScalar u)
{
  return u * u * u;
}

static PetscErrorCode residual(DMDALocalInfo *grid, PetscReal time, PetscScalar **u, PetscScalar **rate, PetscScalar **f, void *context)
{
  const PetscReal scale = (PetscReal)grid->mx * grid->mx;

  PetscFunctionBeginUser;
  for (PetscInt j = grid->ys; j < grid->ys + grid->ym; j++) {
    for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) f[j][i] = rate[j][i] - scale * (cube(u[j][i - 1]) + cube(u[j][i + 1]) + cube(u[j - 1][i]) + cube(u[j + 1][i]) - 4 * cube(u[j][i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal mound(PetscReal x, PetscReal y)
{
  return PetscExpReal(-60 * (x * x + y * y));
}

static void release(DMDALocalInfo *grid, void *values)
{
  const PetscReal h = 1.0 / grid->mx;

  for (PetscInt j = grid->ys; j < grid->ys + grid->ym; j++) {
    for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) ((PetscScalar **)values)[j][i] = AMBIENT + mound(h * i - 0.35, h * j - 0.4) + 0.7 * mound(h * i - 0.65, h * j - 0.6);
  }
}

int main(int argc, char **argv)
{
  DM rock;

  PetscCall(PetscInitialize(&argc, &argv, NULL, "The porous medium equation in two dimensions.\n"));
  PetscCall(square_grid(DM_BOUNDARY_PERIODIC, 1, &rock));
  PetscCall(DMDATSSetIFunctionLocal(rock, INSERT_VALUES, (DMDATSIFunctionLocalFn *)residual, NULL));
  PetscCall(march(rock, release, TSBEULER, 2e-4));
  PetscCall(DMDestroy(&rock));
  return PetscFinalize();
}
