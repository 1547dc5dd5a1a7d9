! Solves x + x^3 = b for 20 slowly growing b, with a linear solver that is set up in code.
#include <petsc/finclude/petscsnes.h>

module problem
  use petscsnes
  implicit none
  PetscInt, parameter :: unknowns = 10
  integer :: matrices = 0, applications = 0
contains
  subroutine residual(snes, x, f, context, ierr)
    SNES snes
    Vec x, f
    integer context
    PetscErrorCode ierr
    PetscScalar, pointer :: point(:), values(:)

    PetscCall(VecGetArrayReadF90(x, point, ierr))
    PetscCall(VecGetArrayF90(f, values, ierr))
    values = point + point**3
    PetscCall(VecRestoreArrayF90(f, values, ierr))
    PetscCall(VecRestoreArrayReadF90(x, point, ierr))
  end subroutine residual

  subroutine jacobian(snes, x, J, P, context, ierr)
    SNES snes
    Vec x, diagonal
    Mat J, P
    integer context
    PetscErrorCode ierr
    PetscScalar, pointer :: values(:)

    matrices = matrices + 1
    PetscCall(VecDuplicate(x, diagonal, ierr))
    PetscCall(VecCopy(x, diagonal, ierr))
    PetscCall(VecGetArrayF90(diagonal, values, ierr))
    values = 1 + 3 * values**2
    PetscCall(VecRestoreArrayF90(diagonal, values, ierr))
    PetscCall(MatDiagonalSet(P, diagonal, INSERT_VALUES, ierr))
    PetscCall(VecDestroy(diagonal, ierr))
  end subroutine jacobian

  subroutine precondition(pc, x, y, ierr)
    PC pc
    Vec x, y
    PetscErrorCode ierr

    applications = applications + 1
    PetscCall(VecCopy(x, y, ierr))
  end subroutine precondition
end module problem

program newton
  use problem
  implicit none
  SNES snes
  KSP ksp
  PC pc
  Mat J
  Vec x, f, b
  PetscInt, parameter :: one = 1, none = 0
  PetscScalar load, total
  PetscErrorCode ierr
  integer step

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, unknowns, unknowns, one, PETSC_NULL_INTEGER, none, PETSC_NULL_INTEGER, J, ierr))
  PetscCallA(MatCreateVecs(J, x, f, ierr))
  PetscCallA(VecDuplicate(x, b, ierr))
  PetscCallA(SNESCreate(PETSC_COMM_WORLD, snes, ierr))
  PetscCallA(SNESSetFunction(snes, f, residual, 0, ierr))
  PetscCallA(SNESSetJacobian(snes, J, J, jacobian, 0, ierr))
  PetscCallA(SNESGetKSP(snes, ksp, ierr))
  PetscCallA(KSPGetPC(ksp, pc, ierr))
  PetscCallA(PCSetType(pc, PCSHELL, ierr))
  PetscCallA(PCShellSetApply(pc, precondition, ierr))
  PetscCallA(SNESSetFromOptions(snes, ierr))
  do step = 1, 20
    load = step / 10.0d0
    PetscCallA(VecSet(b, load, ierr))
    PetscCallA(SNESSolve(snes, b, x, ierr))
  end do
  PetscCallA(VecSum(x, total, ierr))
  print *, matrices, applications, real(total, 8) / unknowns
  PetscCallA(SNESDestroy(snes, ierr))
  PetscCallA(PetscFinalize(ierr))
end program newton
