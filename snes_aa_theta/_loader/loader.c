/* Registers the SNES types in a program that does not know about them: -dll_append loads this
   library, and Python starts only when a SNES needs it.

   build.py writes paths.h. The library is tied to that PETSc, that Python and that package. */
#ifndef _GNU_SOURCE
  #define _GNU_SOURCE
#endif
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <petsctao.h>

#include "loader.h"

/* Reports without PETSc's help, since the PETSc at hand may be the wrong one. */
static PetscErrorCode explain(const char *problem, const char *ours, const char *theirs)
{
  fprintf(stderr, "aa_theta: %s\n  the loader's:  %s\n  the program's: %s\n", problem, ours, theirs);
  fprintf(stderr, "Run `python -m snes_aa_theta petsc-options` with a Python whose petsc4py is built on the program's PETSc.\n");
  return PETSC_ERR_LIB;
}

static PetscErrorCode check_petsc(void)
{
  Dl_info   found;
  PetscBool started = PETSC_FALSE;
  char     *path    = dladdr((void *)PetscInitialized, &found) ? realpath(found.dli_fname, NULL) : NULL;
  int       differs = path && strcmp(path, AA_PETSC_LIBRARY);

  if (differs) (void)explain("this program uses a different PETSc from petsc4py.", AA_PETSC_LIBRARY, path);
  free(path);
  if (differs) return PETSC_ERR_LIB;
  /* PetscInitialize() is loading us, so the program's PETSc has its communicator by now. */
  started = PETSC_COMM_WORLD != MPI_COMM_NULL ? PETSC_TRUE : PETSC_FALSE;
  if (!started) return explain("this program uses a different PETSc from petsc4py.", AA_PETSC_LIBRARY, "linked statically, or loaded by another petsc4py");
  return (PetscErrorCode)0;
}

static void *python_symbol(const char *name)
{
  return dlsym(RTLD_DEFAULT, name);
}

/* Calls a function of embedded.py. */
#define CALL_PYTHON(function) run_python(AA_EMBEDDED "." function "()")

PetscErrorCode run_python(const char *statement)
{
  int (*lock)(void)        = (int (*)(void))python_symbol("PyGILState_Ensure");
  void (*unlock)(int)      = (void (*)(int))python_symbol("PyGILState_Release");
  int (*run)(const char *) = (int (*)(const char *))python_symbol("PyRun_SimpleString");
  int state, failed;

  PetscFunctionBegin;
  PetscCheck(lock && unlock && run, PETSC_COMM_SELF, PETSC_ERR_LIB, "aa_theta: cannot find Python's C interface in this process");
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF)); /* NumPy's import overflows on purpose */
  state  = lock();
  failed = run(statement);
  unlock(state);
  PetscCall(PetscFPTrapPop());
  PetscCheck(!failed, PETSC_COMM_SELF, PETSC_ERR_LIB, "aa_theta: cannot import snes_aa_theta (see above). `python -m snes_aa_theta check` says what is missing");
  PetscFunctionReturn((PetscErrorCode)0);
}

/* PETSc is going, or has gone, and Python has stayed. */
static int python_outlived = 0;

static void end_python(void)
{
  int (*finalize)(void) = (int (*)(void))python_symbol("Py_FinalizeEx");

  /* A program that exits inside PETSc may be inside Python too. */
  if (finalize && !PetscInitializeCalled) (void)finalize();
}

/* PetscFinalize() closes the libraries that it opened. */
static void keep_loaded(void *symbol)
{
  Dl_info found;

  if (dladdr(symbol, &found)) (void)dlopen(found.dli_fname, RTLD_LAZY | RTLD_GLOBAL | RTLD_NODELETE);
}

static PetscErrorCode leave_petsc(void)
{
  static int first = 1;

  if (first) {
    keep_loaded((void *)leave_petsc);
    keep_loaded(python_symbol("Py_FinalizeEx"));
    (void)atexit(end_python);
  }
  first           = 0;
  python_outlived = 1;
  return CALL_PYTHON("leave");
}

/* PetscFinalize() ends the Python that PETSc started. But NumPy and petsc4py cannot start twice, and
   the program may call PetscInitialize() again. PETSc looks for this function here before it looks
   in libpython, so Python can stay until the program exits. */
PETSC_EXTERN void Py_Finalize(void)
{
  if (PetscInitializeCalled) (void)leave_petsc();
  else end_python();
}

/* petsc4py adds `python` to the types of TS and Tao, which a program may go through one by one. It
   stays if an option asks for it. The solver itself may use the Python types of the classes below. */
static PetscErrorCode remove_python_types(void)
{
  char *options;

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetAll(NULL, &options));
  if (!strstr(options, "ts_type python")) PetscCall(TSRegister("python", NULL));
  if (!strstr(options, "tao_type python")) PetscCall(TaoRegister("python", NULL));
  PetscCall(PetscFree(options));
  PetscFunctionReturn((PetscErrorCode)0);
}

static int started_python = 0;

PythonState python_state(void)
{
  int (*is_running)(void) = (int (*)(void))python_symbol("Py_IsInitialized");

  if (python_outlived || !is_running || !is_running()) return PYTHON_NOT_STARTED;
  return started_python ? PYTHON_OF_LOADER : PYTHON_OF_PROGRAM;
}

static PetscErrorCode start_python(void)
{
  PetscFunctionBegin;
  if (python_state() != PYTHON_NOT_STARTED) PetscFunctionReturn((PetscErrorCode)0);
  started_python = 1;
  if (python_outlived) {
    python_outlived = 0;
    PetscCall(CALL_PYTHON("resume"));
    PetscCall(PetscRegisterFinalize(leave_petsc));
  } else {
    PetscCheck(AA_PYTHON_LIBRARY[0], PETSC_COMM_SELF, PETSC_ERR_LIB, "aa_theta: %s has no shared library (libpython), so a compiled program cannot start it", AA_PYTHON);
    /* PETSc needs PETSC_DIR to start Python, and Debian's petsc4py to choose its build. */
    setenv("PETSC_DIR", AA_PETSC_DIR, 1);
    setenv("PETSC_ARCH", AA_PETSC_ARCH, 1);
    /* NumPy and SciPy may each bring an OpenBLAS, which would start a thread for every core on
       every rank. The program's own BLAS has read its settings by now. */
    if (!getenv("OMP_NUM_THREADS")) setenv("OPENBLAS_NUM_THREADS", "1", 0);
    PetscCall(PetscPythonInitialize(AA_PYTHON, AA_PYTHON_LIBRARY));
    PetscCall(CALL_PYTHON("start"));
  }
  PetscCall(remove_python_types());
  PetscFunctionReturn((PetscErrorCode)0);
}

/* The twin of the creator that the package registers as it is imported. */
PetscErrorCode set_python_type(SNES snes, const char *name, const char *context)
{
  PetscFunctionBegin;
  PetscCall(start_python());
  PetscCall(CALL_PYTHON("load"));
  /* Other ranks may have no Python yet, and a SNES must begin in the same way on each. */
  if (started_python) PetscCall(register_newtonaa());
  PetscCall(SNESSetType(snes, "python"));
  PetscCall(SNESPythonSetType(snes, context));
  PetscCall(PetscObjectChangeTypeName((PetscObject)snes, name));
  PetscFunctionReturn((PetscErrorCode)0);
}

static PetscErrorCode create_aa_theta(SNES snes)
{
  return set_python_type(snes, "aa_theta", "snes_aa_theta.AAThetaSNES");
}

PETSC_EXTERN PetscErrorCode PetscDLLibraryRegister_snes_aa_theta(void)
{
  PetscErrorCode error = check_petsc();

  if (!error) error = SNESRegister("aa_theta", create_aa_theta);
  return error ? error : register_newtonaa();
}
