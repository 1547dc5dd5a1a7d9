/* Solves x + x^3 = b for growing b, and says at which solve each rank first had Python.

   -rows, -solves    the size of the problem, and the number of values of b
   -flops            that each matrix claims to have cost, on rank 0 alone
   -first_alone      rank 0 begins with a solver of its own
   -fresh            each solve has a new SNES
   -bounded          x <= 1/2
   -march            integrates x' = b - x - x^3 with a TS instead */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <petscdmda.h>
#include <petscts.h>

static int       rank;
static PetscReal flops  = 0;
static PetscInt  solves = 0, first_with_python = -1;

static PetscBool flag(const char *name)
{
  PetscBool has = PETSC_FALSE;

  (void)PetscOptionsHasName(NULL, NULL, name, &has);
  return has;
}

static PetscErrorCode function(SNES snes, Vec x, Vec f, void *context)
{
  PetscFunctionBeginUser;
  PetscCall(VecPointwiseMult(f, x, x));
  PetscCall(VecShift(f, 1));
  PetscCall(VecPointwiseMult(f, f, x));
  PetscFunctionReturn((PetscErrorCode)0);
}

static PetscErrorCode jacobian(SNES snes, Vec x, Mat J, Mat P, void *context)
{
  Vec diagonal;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(x, &diagonal));
  PetscCall(VecPointwiseMult(diagonal, x, x));
  PetscCall(VecScale(diagonal, 3));
  PetscCall(VecShift(diagonal, 1));
  PetscCall(MatDiagonalSet(P, diagonal, INSERT_VALUES));
  PetscCall(VecDestroy(&diagonal));
  if (!rank) PetscCall(PetscLogFlops(flops));
  PetscFunctionReturn((PetscErrorCode)0);
}

static PetscErrorCode implicit(TS ts, PetscReal t, Vec x, Vec slope, Vec f, void *context)
{
  PetscFunctionBeginUser;
  PetscCall(function(NULL, x, f, NULL));
  PetscCall(VecAXPY(f, 1, slope));
  PetscCall(VecShift(f, -2));
  PetscFunctionReturn((PetscErrorCode)0);
}

static PetscErrorCode shifted(TS ts, PetscReal t, Vec x, Vec slope, PetscReal shift, Mat J, Mat P, void *context)
{
  PetscFunctionBeginUser;
  PetscCall(jacobian(NULL, x, J, P, NULL));
  PetscCall(MatShift(P, shift));
  PetscFunctionReturn((PetscErrorCode)0);
}

static PetscErrorCode watch(SNES snes, PetscInt iteration, PetscReal norm, void *context)
{
  PetscFunctionBeginUser;
  if (iteration) PetscFunctionReturn((PetscErrorCode)0);
  if (first_with_python < 0 && dlsym(RTLD_DEFAULT, "Py_IsInitialized")) first_with_python = solves;
  solves++;
  PetscFunctionReturn((PetscErrorCode)0);
}

/* Sets a little of everything, before the options choose the type. */
static PetscErrorCode configure(SNES snes)
{
  SNESLineSearch search;

  PetscFunctionBeginUser;
  PetscCall(SNESSetType(snes, SNESNEWTONLS));
  PetscCall(SNESSetTolerances(snes, 1e-30, 1e-10, 1e-13, 41, 4321));
  PetscCall(SNESGetLineSearch(snes, &search));
  PetscCall(SNESLineSearchSetOrder(search, 2));
  PetscCall(SNESMonitorSet(snes, watch, NULL, NULL));
  PetscFunctionReturn((PetscErrorCode)0);
}

static PetscErrorCode march(Mat J, Vec x, PetscInt count)
{
  TS   ts;
  SNES snes;

  PetscFunctionBeginUser;
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetIFunction(ts, NULL, implicit, NULL));
  PetscCall(TSSetIJacobian(ts, J, J, shifted, NULL));
  PetscCall(TSSetMaxTime(ts, 0.1 * count));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(configure(snes));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, x));
  PetscCall(TSDestroy(&ts));
  PetscFunctionReturn((PetscErrorCode)0);
}

static PetscErrorCode load(MPI_Comm comm, Mat J, Vec x, PetscInt count)
{
  SNES snes = NULL;
  Vec  f, b, lower, upper;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(J, &b, &f));
  PetscCall(MatCreateVecs(J, &lower, &upper));
  PetscCall(VecSet(upper, 0.5));
  for (PetscInt i = 1; i <= count; i++) {
    if (!snes) {
      PetscCall(SNESCreate(comm, &snes));
      PetscCall(SNESSetFunction(snes, f, function, NULL));
      PetscCall(SNESSetJacobian(snes, J, J, jacobian, NULL));
      PetscCall(configure(snes));
      PetscCall(SNESSetFromOptions(snes));
      if (flag("-bounded")) PetscCall(SNESVISetVariableBounds(snes, lower, upper));
    }
    PetscCall(VecSet(b, 2.0 * i / count));
    PetscCall(SNESSolve(snes, b, x));
    if (i == count) PetscCall(SNESViewFromOptions(snes, NULL, "-last_view"));
    if (i == count || flag("-fresh")) PetscCall(SNESDestroy(&snes));
  }
  PetscCall(VecDestroy(&f));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&lower));
  PetscCall(VecDestroy(&upper));
  PetscFunctionReturn((PetscErrorCode)0);
}

static PetscErrorCode run(MPI_Comm comm)
{
  PetscInt  rows = 100, count = 12;
  PetscReal largest;
  DM        band; /* gives the matrix 41 entries in a row, most of which stay 0 */
  Mat       J;
  Vec       x;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-rows", &rows, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-solves", &count, NULL));
  PetscCall(DMDACreate1d(comm, DM_BOUNDARY_NONE, rows, 1, 20, NULL, &band));
  PetscCall(DMSetUp(band));
  PetscCall(DMCreateMatrix(band, &J));
  PetscCall(DMDestroy(&band));
  PetscCall(MatCreateVecs(J, &x, NULL));
  solves = 0;
  PetscCall(flag("-march") ? march(J, x, count) : load(comm, J, x, count));
  PetscCall(VecMax(x, NULL, &largest));
  PetscCall(PetscSynchronizedPrintf(comm, "python from %d x %.12f\n", (int)first_with_python, (double)largest));
  PetscCall(PetscSynchronizedFlush(comm, PETSC_STDOUT));
  PetscCall(MatDestroy(&J));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn((PetscErrorCode)0);
}

int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-flops", &flops, NULL));
  if (flag("-first_alone") && !rank) PetscCall(run(PETSC_COMM_SELF));
  PetscCall(run(PETSC_COMM_WORLD));
  return PetscFinalize();
}
