"""System matrices, their regularised inversion, and iterative solvers."""
