! An ordinary PETSc program that knows nothing of aa_theta. docs/existing-codes.md runs it.
!
! Solves x = cos x in ten unknowns, spread over the ranks, from starts between 0 and 1.
! It uses the Fortran interface of PETSc 3.18, the version that Debian 12 has bindings for.
#include <petsc/finclude/petscsnes.h>

subroutine residual(snes, x, f, context, ierr)
  use petscsnes
  implicit none
  SNES snes
  Vec x, f
  integer context
  PetscErrorCode ierr
  PetscScalar, pointer :: point(:), values(:)

  PetscCall(VecGetArrayReadF90(x, point, ierr))
  PetscCall(VecGetArrayF90(f, values, ierr))
  values = point - cos(point)
  PetscCall(VecRestoreArrayF90(f, values, ierr))
  PetscCall(VecRestoreArrayReadF90(x, point, ierr))
end subroutine residual

program cosines
  use petscsnes
  implicit none
  PetscInt, parameter :: unknowns = 10
  SNES snes
  SNESConvergedReason reason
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
  PetscCallA(VecGetArrayF90(x, start, ierr))
  start = [(real(i) / unknowns, i = first, last - 1)]
  PetscCallA(VecRestoreArrayF90(x, start, ierr))

  PetscCallA(SNESCreate(PETSC_COMM_WORLD, snes, ierr))
  PetscCallA(SNESSetFunction(snes, f, residual, 0, ierr))
  PetscCallA(SNESSetFromOptions(snes, ierr))
  PetscCallA(SNESSolve(snes, PETSC_NULL_VEC, x, ierr))

  PetscCallA(VecSum(x, total, ierr))
  PetscCallA(SNESGetIterationNumber(snes, steps, ierr))
  PetscCallA(SNESGetConvergedReason(snes, reason, ierr))
  write (line, '(a, i0, a, f11.8, a)') 'steps ', steps, ' mean', real(total, 8) / unknowns, new_line('a')
  PetscCallA(PetscPrintf(PETSC_COMM_WORLD, line, ierr))
  PetscCallA(SNESDestroy(snes, ierr))
  PetscCallA(VecDestroy(x, ierr))
  PetscCallA(VecDestroy(f, ierr))
  PetscCallA(PetscFinalize(ierr))
  if (reason < 0) stop 1
end program cosines
