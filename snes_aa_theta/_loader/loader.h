/* What loader.c and newtonaa.c share. build.py writes paths.h. */
#include <petscts.h>

#include "paths.h"

typedef enum {
  PYTHON_NOT_STARTED,
  PYTHON_OF_LOADER,
  PYTHON_OF_PROGRAM
} PythonState;

PETSC_INTERN PythonState    python_state(void);
PETSC_INTERN PetscErrorCode run_python(const char *statement);
PETSC_INTERN PetscErrorCode set_python_type(SNES snes, const char *name, const char *context);
PETSC_INTERN PetscErrorCode register_newtonaa(void);
