/* A premixed flame spreads from a hot corner of an insulated box:

     T' = lap T + w,   Y' = lap Y / Le - w,   w = b^2 / (2 Le) Y exp(b (T - 1) / (1 + a (T - 1))).

   Cell-centred differences, BDF2 with adaptive steps, and a Jacobian by colouring. */
#include "march.h"

typedef struct {
  PetscScalar heat, fuel;
} Gas;

static const PetscReal SIDE = 24, LEWIS = 0.8, ZELDOVICH = 10, RELEASE = 0.8;

static PetscErrorCode residual(DMDALocalInfo *grid, PetscReal time, Gas **gas, Gas **rate, Gas **f, void *context)
{
  const PetscReal scale = PetscSqr(grid->mx / SIDE);

  PetscFunctionBeginUser;
  for (PetscInt j = grid->ys; j < grid->ys + grid->ym; j++) {
    for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) {
      const Gas         here = gas[j][i];
      const Gas         west = gas[j][PetscMax(i - 1, 0)], east = gas[j][PetscMin(i + 1, grid->mx - 1)];
      const Gas         south = gas[PetscMax(j - 1, 0)][i], north = gas[PetscMin(j + 1, grid->my - 1)][i];
      const PetscScalar cold    = here.heat - 1;
      const PetscScalar burning = PetscSqr(ZELDOVICH) / (2 * LEWIS) * here.fuel * PetscExpScalar(ZELDOVICH * cold / (1 + RELEASE * cold));

      f[j][i].heat = rate[j][i].heat - scale * (west.heat + east.heat + south.heat + north.heat - 4 * here.heat) - burning;
      f[j][i].fuel = rate[j][i].fuel - scale * (west.fuel + east.fuel + south.fuel + north.fuel - 4 * here.fuel) / LEWIS + burning;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Burnt gas inside an ellipse, and the profile of a plane flame outside it. */
static void ignite(DMDALocalInfo *grid, void *values)
{
  Gas           **gas = (Gas **)values;
  const PetscReal h   = SIDE / grid->mx;

  for (PetscInt j = grid->ys; j < grid->ys + grid->ym; j++) {
    for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) {
      const PetscReal ahead = PetscMax(PetscHypotReal(0.8 * h * (i + 0.5), h * (j + 0.5)) - 6, 0);

      gas[j][i] = (Gas){PetscExpReal(-ahead), 1 - PetscExpReal(-LEWIS * ahead)};
    }
  }
}

int main(int argc, char **argv)
{
  DM box;

  PetscCall(PetscInitialize(&argc, &argv, NULL, "A flame front in two dimensions.\n"));
  PetscCall(square_grid(DM_BOUNDARY_NONE, 2, &box));
  PetscCall(DMDATSSetIFunctionLocal(box, INSERT_VALUES, (DMDATSIFunctionLocalFn *)residual, NULL));
  PetscCall(march(box, ignite, TSBDF, 1e-3));
  PetscCall(DMDestroy(&box));
  return PetscFinalize();
}
