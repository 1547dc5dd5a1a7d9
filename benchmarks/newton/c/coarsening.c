/* Domains of two phases coarsen under the Allen-Cahn equation, on a periodic square:

     u' = e^2 lap u + u - u^3.

   Central differences, Crank-Nicolson with a fixed step, and a Jacobian by formula. */
#include "march.h"

static const PetscReal WIDTH = 0.012;

static PetscErrorCode residual(DMDALocalInfo *grid, PetscReal time, PetscScalar **u, PetscScalar **rate, PetscScalar **f, void *context)
{
  const PetscReal scale = PetscSqr(WIDTH * grid->mx);

  PetscFunctionBeginUser;
  for (PetscInt j = grid->ys; j < grid->ys + grid->ym; j++) {
    for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) f[j][i] = rate[j][i] - scale * (u[j][i - 1] + u[j][i + 1] + u[j - 1][i] + u[j + 1][i] - 4 * u[j][i]) - u[j][i] * (1 - PetscSqr(u[j][i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode jacobian(DMDALocalInfo *grid, PetscReal time, PetscScalar **u, PetscScalar **rate, PetscReal shift, Mat J, Mat P, void *context)
{
  const PetscReal scale = PetscSqr(WIDTH * grid->mx);

  PetscFunctionBeginUser;
  for (PetscInt j = grid->ys; j < grid->ys + grid->ym; j++) {
    for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) {
      const MatStencil  star[]   = {{.j = j, .i = i}, {.j = j, .i = i - 1}, {.j = j, .i = i + 1}, {.j = j - 1, .i = i}, {.j = j + 1, .i = i}};
      const PetscScalar values[] = {shift + 4 * scale - 1 + 3 * PetscSqr(u[j][i]), -scale, -scale, -scale, -scale};

      PetscCall(MatSetValuesStencil(P, 1, star, 5, star, values, INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void quench(DMDALocalInfo *grid, void *values)
{
  const PetscReal h = 2 * PETSC_PI / grid->mx;

  for (PetscInt j = grid->ys; j < grid->ys + grid->ym; j++) {
    for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) ((PetscScalar **)values)[j][i] = 0.1 * (PetscSinReal(h * (3 * i + j)) + PetscCosReal(h * (2 * i - 5 * j)) + PetscSinReal(4 * h * i) * PetscCosReal(3 * h * j));
  }
}

int main(int argc, char **argv)
{
  DM alloy;

  PetscCall(PetscInitialize(&argc, &argv, NULL, "The Allen-Cahn equation in two dimensions.\n"));
  PetscCall(square_grid(DM_BOUNDARY_PERIODIC, 1, &alloy));
  PetscCall(DMDATSSetIFunctionLocal(alloy, INSERT_VALUES, (DMDATSIFunctionLocalFn *)residual, NULL));
  PetscCall(DMDATSSetIJacobianLocal(alloy, (DMDATSIJacobianLocalFn *)jacobian, NULL));
  PetscCall(march(alloy, quench, TSCN, 0.25));
  PetscCall(DMDestroy(&alloy));
  return PetscFinalize();
}
