"""Iterative solvers of |A x - b|^2 + lambda |x|^2, which advance one step a call."""
