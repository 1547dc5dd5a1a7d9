! An ordinary PETSc program that knows nothing of aa_theta. docs/existing-codes.md runs it.
!
! Solves x = cos x in ten unknowns, spread over the ranks, from starts between 0 and 1.
#include <petsc/finclude/petscsnes.h>
#include <petscversion.h>
#if PETSC_VERSION_LT(3, 23, 0)
#define VecGetArray VecGetArrayF90
#define VecGetArrayRead VecGetArrayReadF90
#define VecRestoreArray VecRestoreArrayF90
#define VecRestoreArrayRead VecRestoreArrayReadF90
#endif

subroutine residual(snes, x, f, context, ierr)
  use petscsnes
  implicit none
  SNES snes
  Vec x, f
  integer context
  PetscErrorCode ierr
  PetscScalar, pointer :: point(:), values(:)

  PetscCall(VecGetArrayRead(x, point, ierr))
  PetscCall(VecGetArray(f, values, ierr))
  values = point - cos(point)
  PetscCall(VecRestoreArray(f, values, ierr))
  PetscCall(VecRestoreArrayRead(x, point, ierr))
end subroutine residual

program cosines
  use petscsnes
  implicit none
  PetscInt, parameter :: unknowns = 10
  SNES snes
  Vec x, f
  PetscInt first, last, i, steps
  PetscScalar total
  PetscScalar, pointer :: start(:)
  PetscErrorCode ierr
  character(len=80) line
  external residual

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, unknowns, x, ierr))
  PetscCallA(VecDuplicate(x, f, ierr))
  PetscCallA(VecGetOwnershipRange(x, first, last, ierr))
  PetscCallA(VecGetArray(x, start, ierr))
  start = [(real(i) / unknowns, i = first, last - 1)]
  PetscCallA(VecRestoreArray(x, start, ierr))

  PetscCallA(SNESCreate(PETSC_COMM_WORLD, snes, ierr))
  PetscCallA(SNESSetFunction(snes, f, residual, 0, ierr))
  PetscCallA(SNESSetErrorIfNotConverged(snes, PETSC_TRUE, ierr))
  PetscCallA(SNESSetFromOptions(snes, ierr))
  PetscCallA(SNESSolve(snes, PETSC_NULL_VEC, x, ierr))

  PetscCallA(VecSum(x, total, ierr))
  PetscCallA(SNESGetIterationNumber(snes, steps, ierr))
  write (line, '(a, i0, a, f11.8, a)') 'steps ', steps, ' mean', real(total, 8) / unknowns, new_line('a')
  PetscCallA(PetscPrintf(PETSC_COMM_WORLD, line, ierr))
  PetscCallA(SNESDestroy(snes, ierr))
  PetscCallA(VecDestroy(x, ierr))
  PetscCallA(VecDestroy(f, ierr))
  PetscCallA(PetscFinalize(ierr))
end program cosines
