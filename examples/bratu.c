/* An ordinary PETSc program that knows nothing of aa_theta. docs/existing-codes.md runs it.

   Bratu's equation -u'' = lambda exp(u) on (0, 1) with zero ends, by central differences. Each row
   is divided by its linear part's diagonal, so x - F(x) is the Jacobi iteration. */
#include <petscdmda.h>
#include <petscsnes.h>

static PetscErrorCode residual(DMDALocalInfo *grid, PetscScalar *u, PetscScalar *f, void *context)
{
  const PetscReal lambda = *(PetscReal *)context, h = 1.0 / (grid->mx - 1);

  PetscFunctionBeginUser;
  for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) {
    f[i] = u[i];
    if (i > 0 && i < grid->mx - 1) f[i] -= (u[i - 1] + u[i + 1] + h * h * lambda * PetscExpScalar(u[i])) / 2;
  }
  PetscFunctionReturn((PetscErrorCode)0);
}

/* Counts the steps, as a program might to adjust its model between them. */
static PetscInt updates = 0;

static PetscErrorCode update(SNES snes, PetscInt step)
{
  PetscFunctionBeginUser;
  updates++;
  PetscFunctionReturn((PetscErrorCode)0);
}

int main(int argc, char **argv)
{
  PetscReal           lambda = 1, largest;
  PetscInt            steps;
  DM                  grid;
  SNES                snes;
  Vec                 u;
  SNESConvergedReason reason;

  PetscCall(PetscInitialize(&argc, &argv, NULL, "Bratu's equation in one dimension. Set -lambda and -da_grid_x.\n"));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-lambda", &lambda, NULL));
  PetscCall(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, 17, 1, 1, NULL, &grid));
  PetscCall(DMSetFromOptions(grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMDASNESSetFunctionLocal(grid, INSERT_VALUES, (PetscErrorCode (*)(DMDALocalInfo *, void *, void *, void *))residual, &lambda));

  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetDM(snes, grid));
  PetscCall(SNESSetUpdate(snes, update));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESSolve(snes, NULL, NULL));

  PetscCall(SNESGetSolution(snes, &u));
  PetscCall(VecMax(u, NULL, &largest));
  PetscCall(SNESGetIterationNumber(snes, &steps));
  PetscCall(SNESGetConvergedReason(snes, &reason));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "steps %d updates %d u(1/2) %.8f\n", (int)steps, (int)updates, (double)largest));
  PetscCall(SNESDestroy(&snes));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFinalize());
  return reason < 0;
}
