/* The end of main() in each program here. None of them knows of newtonaa. */
#include <petscdmda.h>
#include <petscts.h>

/* A square grid with a five-point stencil. Set its size with -da_grid_x and -da_grid_y. */
static PetscErrorCode square_grid(DMBoundaryType boundary, PetscInt fields, DM *grid)
{
  PetscFunctionBeginUser;
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, boundary, boundary, DMDA_STENCIL_STAR, 33, 33, PETSC_DECIDE, PETSC_DECIDE, fields, 1, NULL, NULL, grid));
  PetscCall(DMSetFromOptions(*grid));
  PetscCall(DMSetUp(*grid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fill a vector with start(), integrate from there, and print the counts. */
static PetscErrorCode march(DM grid, void (*start)(DMDALocalInfo *, void *), TSType method, PetscReal step)
{
  TS            ts;
  Vec           state;
  DMDALocalInfo info;
  void         *values;
  PetscInt      steps, nonlinear, linear;

  PetscFunctionBeginUser;
  PetscCall(DMCreateGlobalVector(grid, &state));
  PetscCall(DMDAGetLocalInfo(grid, &info));
  PetscCall(DMDAVecGetArray(grid, state, &values));
  start(&info, values);
  PetscCall(DMDAVecRestoreArray(grid, state, &values));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, grid));
  PetscCall(TSSetType(ts, method));
  PetscCall(TSSetTimeStep(ts, step));
  PetscCall(TSSetMaxTime(ts, 10 * step));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, state));

  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(TSGetSNESIterations(ts, &nonlinear));
  PetscCall(TSGetKSPIterations(ts, &linear));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%" PetscInt_FMT " steps, %" PetscInt_FMT " nonlinear and %" PetscInt_FMT " linear iterations\n", steps, nonlinear, linear));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&state));
  PetscFunctionReturn(PETSC_SUCCESS);
}
