/* Solves x' = -x^3 from x = 1 to t = 1, in three lives of PETSc. Each life first starts another
   package, so that PETSc numbers its classes differently, and lists the types of TS and Tao. */
#include <petsctao.h>
#include <petscts.h>

static PetscErrorCode slope(TS ts, PetscReal t, Vec x, Vec f, void *context)
{
  PetscFunctionBeginUser;
  PetscCall(VecPointwiseMult(f, x, x));
  PetscCall(VecPointwiseMult(f, f, x));
  PetscCall(VecScale(f, -1));
  PetscFunctionReturn((PetscErrorCode)0);
}

static PetscErrorCode print_types(const char *label, PetscFunctionList list)
{
  const char **types;
  int          count;

  PetscFunctionBeginUser;
  PetscCall(PetscFunctionListGet(list, &types, &count));
  for (int i = 0; i < count; i++) {
    void (*create)(void);

    PetscCall(PetscFunctionListFind(list, types[i], &create));
    if (create) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "type %s %s\n", label, types[i]));
  }
  PetscCall(PetscFree(types));
  PetscFunctionReturn((PetscErrorCode)0);
}

static PetscErrorCode life(int argc, char **argv, int number)
{
  TS          ts;
  Vec         x;
  SNES        snes;
  SNESType    type;
  PetscScalar sum;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  if (number == 1) PetscCall(KSPInitializePackage());
  if (number == 2) PetscCall(MatInitializePackage());
  PetscCall(TaoInitializePackage());
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, 4, &x));
  PetscCall(VecSet(x, 1));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetRHSFunction(ts, NULL, slope, NULL));
  PetscCall(TSSetType(ts, TSCN));
  PetscCall(TSSetTimeStep(ts, 0.05));
  PetscCall(TSSetMaxTime(ts, 1));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, x));

  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESGetType(snes, &type));
  PetscCall(VecSum(x, &sum));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "solved %s %.10f\n", type, (double)PetscRealPart(sum) / 4));
  PetscCall(print_types("TS", TSList));
  PetscCall(print_types("Tao", TaoList));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&x));
  return PetscFinalize();
}

int main(int argc, char **argv)
{
  if (MPI_Init(&argc, &argv)) return 1;
  for (int number = 0; number < 3; number++) {
    if (life(argc, argv, number)) return 1;
  }
  return MPI_Finalize();
}
