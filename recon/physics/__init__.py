"""Langevin particles in a scanner's fields, and the signal that they give."""
