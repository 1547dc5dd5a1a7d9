/* In a compiled program, newtonaa begins as PETSc's newtonls. The same SNES turns into the Python
   type once its work, done and foreseen, is so great that starting Python hardly shows.

   Work is in flops of a linear solve that take as long. It comes from counts that are summed over the
   SNES's ranks, so every rank and every run turns at the same solve. */
#include <petsc/private/snesimpl.h>
#include <petscdm.h>
#include <string.h>

#include "loader.h"

#define ENOUGH_WORK  5e9  /* on each rank: about ten starts of Python */
#define FUNCTION     5.0  /* the least that F takes, for each nonzero of the matrix */
#define ASSEMBLY     60.0 /* and a new matrix */
#define STEADY_SOLVE 14.0 /* the least that a large solve takes, in assemblies */
#define TIME_STEP    2.0  /* likewise, for a solve that starts near its answer */
#define FORESIGHT    3.0  /* time steps that may grow are foreseen for so many times those taken */
#define STENCIL      7.0  /* the entries of a row, if they are unknown */

#define SEARCH "aa_theta_line_search" /* as in _petsc/ffi/registration.py */

typedef enum {
  NO_ENTRIES,
  TOO_SMALL,
  TOO_SHORT,
  NO_REASON
} Reason;

static const char *const reasons[] = {"the matrix has no entries, so its cost is unknown", "a new matrix costs too little", "the work was too little to start Python for"};

typedef struct {
  PetscErrorCode (*solve)(SNES); /* that of newtonls */
  long   matrices, steps, solves, handed_over[NO_REASON];
  double differences; /* evaluations of F for each matrix, in the last solve that made one */
  double work;        /* on this rank */
} Waiting;

PETSC_EXTERN PetscErrorCode SNESCreate_NEWTONLS(SNES);

/* Changes nothing but the type's own functions and data. */
static PetscErrorCode turn(SNES snes)
{
  const Waiting        waiting = *(Waiting *)snes->data;
  const struct _p_SNES before  = *snes;
  char                 call[sizeof(AA_EMBEDDED) + 512];
  int                  length;

  PetscFunctionBegin;
  PetscCall(PetscObjectChangeTypeName((PetscObject)snes, NULL)); /* or the line search would go */
  PetscCall(set_python_type(snes, "newtonaa", "snes_aa_theta.NewtonAASNES"));
  snes->abstol    = before.abstol;
  snes->rtol      = before.rtol;
  snes->stol      = before.stol;
  snes->divtol    = before.divtol;
  snes->max_its   = before.max_its;
  snes->max_funcs = before.max_funcs;
  if (before.setupcalled) PetscCall(snes->ops->setup(snes));
  snes->setupcalled = before.setupcalled;
  if (!waiting.solves) PetscFunctionReturn((PetscErrorCode)0);

  length = sprintf(call, "%s.carry_over(%p, %ld, %ld, {", AA_EMBEDDED, (void *)snes, waiting.matrices, waiting.steps);
  for (int why = 0; why < NO_REASON; why++) length += sprintf(call + length, "'%s': %ld, ", reasons[why], waiting.handed_over[why]);
  strcat(call, "})");
  PetscCall(run_python(call));
  PetscFunctionReturn((PetscErrorCode)0);
}

/* This rank's part of what _petsc/linear/old_matrix.py counts, or 0 if there are no entries. */
static PetscErrorCode count_entries(SNES snes, double *rows, double *nonzeros)
{
  PetscObject matrix = (PetscObject)snes->jacobian_pre;
  PetscBool   has_none, counts, assembled = PETSC_FALSE;
  PetscInt    size;
  MatInfo     info;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(snes->vec_sol, &size));
  PetscCall(PetscObjectTypeCompareAny(matrix, &has_none, MATMFFD, MATSHELL, MATPYTHON, ""));
  PetscCall(PetscObjectTypeCompareAny(matrix, &counts, MATSEQAIJ, MATMPIAIJ, MATSEQBAIJ, MATMPIBAIJ, MATSEQSBAIJ, MATMPISBAIJ, MATSEQDENSE, MATMPIDENSE, ""));
  if (counts) PetscCall(MatAssembled(snes->jacobian_pre, &assembled));
  if (assembled) PetscCall(MatGetInfo(snes->jacobian_pre, MAT_LOCAL, &info));
  *rows     = (double)size;
  *nonzeros = has_none ? 0 : assembled && info.nz_used ? info.nz_used : STENCIL * *rows;
  PetscFunctionReturn((PetscErrorCode)0);
}

/* The solves that are still to come, if a TS is behind them, or else 0. */
static PetscErrorCode solves_ahead(SNES snes, double *solves)
{
  PetscErrorCode (*function)(SNES, Vec, Vec, void *);
  TS        ts;
  TSAdapt   adapt;
  PetscInt  step, last;
  PetscReal time, end, dt;
  PetscBool is_fixed, is_pseudo;
  double    steps;

  PetscFunctionBegin;
  *solves = 0;
  PetscCall(SNESGetFunction(snes, NULL, &function, (void **)&ts));
  if (function != SNESTSFormFunction) PetscFunctionReturn((PetscErrorCode)0);
  PetscCall(TSGetStepNumber(ts, &step));
  PetscCall(TSGetMaxSteps(ts, &last));
  PetscCall(TSGetTime(ts, &time));
  PetscCall(TSGetMaxTime(ts, &end));
  PetscCall(TSGetTimeStep(ts, &dt));
  PetscCall(TSGetAdapt(ts, &adapt));
  PetscCall(PetscObjectTypeCompare((PetscObject)adapt, TSADAPTNONE, &is_fixed));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSPSEUDO, &is_pseudo));
  steps = (double)last - step;
  if (dt > 0 && end - time < steps * dt) steps = (end - time) / dt;
  if (!is_fixed || is_pseudo) steps = PetscMin(steps, FORESIGHT * step);
  *solves = PetscMax(steps * PetscMax(1, ((Waiting *)snes->data)->solves / (step + 1.0)), 1);
  PetscFunctionReturn((PetscErrorCode)0);
}

static PetscErrorCode reason_to_wait(SNES snes, Reason *why)
{
  static const double least_nonzeros[] = AA_LEAST_NONZEROS; /* by the bits in `differences` */
  const Waiting      *waiting          = (Waiting *)snes->data;
  enum {
    NONZEROS,
    WORK,
    WITHOUT_PYTHON,
    COUNT
  };
  double      sums[COUNT], rows, ahead, each;
  size_t      bits = 0;
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCall(count_entries(snes, &rows, &sums[NONZEROS]));
  sums[WORK]           = floor(waiting->work); /* so that the order of the sum does not matter */
  sums[WITHOUT_PYTHON] = python_state() == PYTHON_NOT_STARTED;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, COUNT, MPI_DOUBLE, MPI_SUM, PetscObjectComm((PetscObject)snes)));
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)snes), &ranks));
  while (bits + 1 < sizeof(least_nonzeros) / sizeof(double) && waiting->differences >= 1 << bits) bits++;
  *why = !sums[NONZEROS] ? NO_ENTRIES : sums[NONZEROS] < least_nonzeros[bits] ? TOO_SMALL : NO_REASON;
  if (*why != NO_REASON || !sums[WITHOUT_PYTHON]) PetscFunctionReturn((PetscErrorCode)0);

  PetscCall(solves_ahead(snes, &ahead));
  each = (ahead ? TIME_STEP : STEADY_SOLVE) * ASSEMBLY * sums[NONZEROS];
  if (waiting->solves) each = PetscMax(each, sums[WORK] / waiting->solves);
  if (sums[WORK] + each * PetscMax(ahead, 1) < ENOUGH_WORK * ranks) *why = TOO_SHORT;
  PetscFunctionReturn((PetscErrorCode)0);
}

/* The matrices of the last solve, which began with this lag. */
static long count_matrices(SNES snes, PetscInt lag)
{
  long count = lag == -2 && snes->iter;

  for (PetscInt i = 0; lag > 0 && i < snes->iter; i++) count += (i + snes->jac_iter) % lag == 0;
  return count;
}

static PetscErrorCode has_bounds(SNES snes, PetscBool *has)
{
  PetscFunctionBegin;
  *has = snes->xl || snes->xu || snes->ops->computevariablebounds ? PETSC_TRUE : PETSC_FALSE;
  if (!*has && snes->dm) PetscCall(DMHasVariableBounds(snes->dm, has));
  PetscFunctionReturn((PetscErrorCode)0);
}

static PetscErrorCode solve(SNES snes)
{
  Waiting       *waiting = (Waiting *)snes->data;
  const PetscInt lag     = snes->lagjacobian;
  Reason         why     = NO_REASON;
  PetscBool      bounded;
  PetscLogDouble before, after;
  double         rows, nonzeros;
  long           matrices;

  PetscFunctionBegin;
  PetscCall(has_bounds(snes, &bounded));
  if (!bounded) PetscCall(reason_to_wait(snes, &why));
  if (why == NO_REASON) {
    PetscCall(turn(snes));
    PetscCall(snes->ops->solve(snes));
    PetscFunctionReturn((PetscErrorCode)0);
  }
  waiting->solves++;
  waiting->handed_over[why]++;
  PetscCall(PetscGetFlops(&before));
  PetscCall(waiting->solve(snes));
  PetscCall(PetscGetFlops(&after));
  if (snes->ops->solve != solve) PetscFunctionReturn((PetscErrorCode)0); /* a callback has changed the type */

  PetscCall(count_entries(snes, &rows, &nonzeros));
  matrices = count_matrices(snes, lag);
  waiting->matrices += matrices;
  waiting->steps += snes->iter;
  if (matrices) waiting->differences = (double)(snes->nfuncs - snes->iter - 1) / matrices;
  /* A dense matrix says little of what F costs. */
  waiting->work += after - before + ASSEMBLY * nonzeros * matrices + FUNCTION * PetscMin(nonzeros, STENCIL * rows) * snes->nfuncs;
  PetscFunctionReturn((PetscErrorCode)0);
}

/* Turns if the user has addressed the Python side. `items` has another type in each PETSc. */
static PetscErrorCode set_from_options(SNES snes, void *items)
{
  const PetscObject object = (PetscObject)snes;
  PetscBool         wanted;
  char             *options, ours[PETSC_MAX_PATH_LEN];

  PetscFunctionBegin;
  PetscCall(PetscOptionsHasHelp(object->options, &wanted));
  if (!wanted) PetscCall(has_bounds(snes, &wanted));
  PetscCall(PetscSNPrintf(ours, sizeof(ours), "-%ssnes_aa_theta_", object->prefix ? object->prefix : ""));
  PetscCall(PetscOptionsGetAll(object->options, &options));
  PetscCall(PetscStrtolower(ours));
  PetscCall(PetscStrtolower(options));
  if (strstr(options, ours) || strstr(options, "_type python")) wanted = PETSC_TRUE;
  PetscCall(PetscFree(options));
  if (wanted) {
    PetscCall(turn(snes));
    PetscCall(snes->ops->setfromoptions(snes, items));
  }
  PetscFunctionReturn((PetscErrorCode)0);
}

static PetscErrorCode view(SNES snes, PetscViewer viewer)
{
  const Waiting *waiting = (Waiting *)snes->data;
  PetscBool      is_text;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &is_text));
  if (!is_text) PetscFunctionReturn((PetscErrorCode)0);
  PetscCall(PetscViewerASCIIPrintf(viewer, "  %ld matrices for %ld steps in %ld solves\n", waiting->matrices, waiting->steps, waiting->solves));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  %ld solves handed over to newtonls\n", waiting->solves));
  for (int why = 0; why < NO_REASON; why++) {
    if (waiting->handed_over[why]) PetscCall(PetscViewerASCIIPrintf(viewer, "    %ld because %s\n", waiting->handed_over[why], reasons[why]));
  }
  PetscFunctionReturn((PetscErrorCode)0);
}

static PetscErrorCode destroy(SNES snes)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(snes->data));
  PetscFunctionReturn((PetscErrorCode)0);
}

/* A change of type destroys the line search before the new type hears of it, so hold on. */
static PetscErrorCode create_newtonls(SNES snes)
{
  PetscFunctionBegin;
  PetscCall(SNESCreate_NEWTONLS(snes));
  PetscCall(PetscObjectCompose((PetscObject)snes, SEARCH, (PetscObject)snes->linesearch));
  PetscFunctionReturn((PetscErrorCode)0);
}

static PetscErrorCode create_newtonaa(SNES snes)
{
  PetscObject search;
  Waiting    *waiting;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)snes, SEARCH, &search));
  if (search) PetscCall(SNESSetLineSearch(snes, (SNESLineSearch)search));
  PetscCall(PetscObjectCompose((PetscObject)snes, SEARCH, NULL));
  PetscCall(SNESCreate_NEWTONLS(snes));
  PetscCall(snes->ops->destroy(snes)); /* its data, which it never reads */
  PetscCall(PetscNew(&waiting));
  waiting->solve            = snes->ops->solve;
  snes->data                = waiting;
  snes->ops->solve          = solve;
  snes->ops->view           = view;
  snes->ops->destroy        = destroy;
  snes->ops->setfromoptions = (__typeof__(snes->ops->setfromoptions))set_from_options;
  if (python_state() == PYTHON_OF_PROGRAM) PetscCall(turn(snes));
  PetscFunctionReturn((PetscErrorCode)0);
}

PetscErrorCode register_newtonaa(void)
{
  PetscFunctionBegin;
  PetscCall(SNESRegister(SNESNEWTONLS, create_newtonls));
  PetscCall(SNESRegister("newtonaa", create_newtonaa));
  PetscFunctionReturn((PetscErrorCode)0);
}
