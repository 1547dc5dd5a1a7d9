"""How a nonlinear preconditioner is set up, shares the outer KSP and settings, and solves."""
