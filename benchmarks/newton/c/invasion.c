/* Predators invade their prey, on a periodic square:

     u' = d lap u + u (1 - u) - u v / (u + 0.3),    v' = d lap v + 2 u v / (u + 0.3) - 0.8 v.

   Central differences, backward Euler with a fixed step, and a Jacobian by colouring. */
#include "march.h"

typedef struct {
  PetscScalar u, v;
} Densities;

static PetscErrorCode residual(DMDALocalInfo *grid, PetscReal time, Densities **x, Densities **rate, Densities **f, void *context)
{
  const PetscReal scale = 1e-4 * PetscSqr((PetscReal)grid->mx);

  PetscFunctionBeginUser;
  for (PetscInt j = grid->ys; j < grid->ys + grid->ym; j++) {
    for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) {
      const PetscScalar u = x[j][i].u, v = x[j][i].v, eaten = u * v / (u + 0.3);

      f[j][i].u = rate[j][i].u - scale * (x[j][i - 1].u + x[j][i + 1].u + x[j - 1][i].u + x[j + 1][i].u - 4 * u) - u * (1 - u) + eaten;
      f[j][i].v = rate[j][i].v - scale * (x[j][i - 1].v + x[j][i + 1].v + x[j - 1][i].v + x[j + 1][i].v - 4 * v) - 2 * eaten + 0.8 * v;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void release(DMDALocalInfo *grid, void *values)
{
  const PetscReal h = 1.0 / grid->mx;

  for (PetscInt j = grid->ys; j < grid->ys + grid->ym; j++) {
    for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) ((Densities **)values)[j][i] = (Densities){0.8, 0.01 + 0.4 * PetscExpReal(-60 * (PetscSqr(i * h - 0.5) + 2 * PetscSqr(j * h - 0.5)))};
  }
}

int main(int argc, char **argv)
{
  DM habitat;

  PetscCall(PetscInitialize(&argc, &argv, NULL, "Predators and prey in two dimensions.\n"));
  PetscCall(square_grid(DM_BOUNDARY_PERIODIC, 2, &habitat));
  PetscCall(DMDATSSetIFunctionLocal(habitat, INSERT_VALUES, (DMDATSIFunctionLocalFn *)residual, NULL));
  PetscCall(march(habitat, release, TSBEULER, 0.1));
  PetscCall(DMDestroy(&habitat));
  return PetscFinalize();
}
