/* Patterns grow from a seed in the Gray-Scott reaction, on a periodic square:

     u' = Du lap u - u v^2 + F (1 - u),   v' = Dv lap v + u v^2 - (F + k) v.

   Central differences, Crank-Nicolson with a fixed step, and a Jacobian written by hand. */
#include "march.h"

typedef struct {
  PetscScalar u, v;
} Mixture;

static const PetscReal DU = 2e-5, DV = 1e-5, FEED = 0.04, KILL = 0.06;

static PetscErrorCode residual(DMDALocalInfo *grid, PetscReal time, Mixture **c, Mixture **rate, Mixture **f, void *context)
{
  const PetscReal du = DU * grid->mx * grid->mx, dv = DV * grid->mx * grid->mx;

  PetscFunctionBeginUser;
  for (PetscInt j = grid->ys; j < grid->ys + grid->ym; j++) {
    for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) {
      const PetscScalar u = c[j][i].u, v = c[j][i].v;

      f[j][i].u = rate[j][i].u - du * (c[j][i - 1].u + c[j][i + 1].u + c[j - 1][i].u + c[j + 1][i].u - 4 * u) + u * v * v - FEED * (1 - u);
      f[j][i].v = rate[j][i].v - dv * (c[j][i - 1].v + c[j][i + 1].v + c[j - 1][i].v + c[j + 1][i].v - 4 * v) - u * v * v + (FEED + KILL) * v;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode jacobian(DMDALocalInfo *grid, PetscReal time, Mixture **c, Mixture **rate, PetscReal shift, Mat J, Mat P, void *context)
{
  const PetscReal du = DU * grid->mx * grid->mx, dv = DV * grid->mx * grid->mx;

  PetscFunctionBeginUser;
  for (PetscInt j = grid->ys; j < grid->ys + grid->ym; j++) {
    for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) {
      const PetscScalar u = c[j][i].u, v = c[j][i].v;
      const PetscScalar rows[2][6] = {
        {shift + 4 * du + v * v + FEED,            -du, -du, -du, -du, 2 * u * v},
        {shift + 4 * dv - 2 * u * v + FEED + KILL, -dv, -dv, -dv, -dv, -v * v   }
      };

      for (PetscInt field = 0; field < 2; field++) {
        /* A stencil is k, j, i and the field. The first column is also the row. */
        const MatStencil columns[6] = {{0, j, i, field}, {0, j, i - 1, field}, {0, j, i + 1, field}, {0, j - 1, i, field}, {0, j + 1, i, field}, {0, j, i, 1 - field}};

        PetscCall(MatSetValuesStencil(P, 1, columns, 6, columns, rows[field], INSERT_VALUES));
      }
    }
  }
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  if (J != P) {
    PetscCall(MatAssemblyBegin(J, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(J, MAT_FINAL_ASSEMBLY));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void seed(DMDALocalInfo *grid, void *values)
{
  for (PetscInt j = grid->ys; j < grid->ys + grid->ym; j++) {
    for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) {
      const PetscReal x = (PetscReal)i / grid->mx - 0.5, y = (PetscReal)j / grid->my - 0.5;
      const PetscReal spot = PetscExpReal(-PetscSqr(100 * x * x + 60 * x * y + 150 * y * y));

      ((Mixture **)values)[j][i] = (Mixture){1 - spot / 2, spot / 4};
    }
  }
}

int main(int argc, char **argv)
{
  DM torus;

  PetscCall(PetscInitialize(&argc, &argv, NULL, "The Gray-Scott reaction in two dimensions.\n"));
  PetscCall(square_grid(DM_BOUNDARY_PERIODIC, 2, &torus));
  PetscCall(DMDATSSetIFunctionLocal(torus, INSERT_VALUES, (DMDATSIFunctionLocalFn *)residual, NULL));
  PetscCall(DMDATSSetIJacobianLocal(torus, (DMDATSIJacobianLocalFn *)jacobian, NULL));
  PetscCall(march(torus, seed, TSCN, 5));
  PetscCall(DMDestroy(&torus));
  return PetscFinalize();
}
