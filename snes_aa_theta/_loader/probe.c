/* For `python -m snes_aa_theta check`: solves x = cos x, with the solver that the options choose. */
#include <petscsnes.h>

static PetscErrorCode function(SNES snes, Vec x, Vec f, void *context)
{
  PetscScalar value;

  PetscFunctionBeginUser;
  PetscCall(VecSum(x, &value));
  PetscCall(VecSet(f, value - PetscCosScalar(value)));
  PetscFunctionReturn((PetscErrorCode)0);
}

int main(int argc, char **argv)
{
  SNES        snes;
  Vec         x, f;
  PetscScalar value;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, 1, &x));
  PetscCall(VecDuplicate(x, &f));
  PetscCall(SNESCreate(PETSC_COMM_SELF, &snes));
  PetscCall(SNESSetFunction(snes, f, function, NULL));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESSolve(snes, NULL, x));
  PetscCall(VecSum(x, &value));
  PetscCall(PetscPrintf(PETSC_COMM_SELF, "solution %.12f\n", (double)PetscRealPart(value)));
  PetscCall(SNESDestroy(&snes));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&f));
  return PetscFinalize();
}
