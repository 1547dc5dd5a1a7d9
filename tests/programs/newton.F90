! Solves x + x^3 = b for 20 slowly growing b, with a linear solver that is set up in code.
#include <petsc/finclude/petscsnes.h>
#include <petscversion.h>
#if PETSC_VERSION_LT(3, 23, 0)
#define VecGetArray VecGetArrayF90
#define VecGetArrayRead VecGetArrayReadF90
#define VecRestoreArray VecRestoreArrayF90
#define VecRestoreArrayRead VecRestoreArrayReadF90
#endif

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

    PetscCall(VecGetArrayRead(x, point, ierr))
    PetscCall(VecGetArray(f, values, ierr))
    values = point + point**3
    PetscCall(VecRestoreArray(f, values, ierr))
    PetscCall(VecRestoreArrayRead(x, point, ierr))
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
    PetscCall(VecGetArray(diagonal, values, ierr))
    values = 1 + 3 * values**2
    PetscCall(VecRestoreArray(diagonal, values, ierr))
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
  PetscScalar load, total
  PetscErrorCode ierr
  integer step

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(MatCreate(PETSC_COMM_WORLD, J, ierr))
  PetscCallA(MatSetSizes(J, PETSC_DECIDE, PETSC_DECIDE, unknowns, unknowns, ierr))
  PetscCallA(MatSetUp(J, ierr))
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
