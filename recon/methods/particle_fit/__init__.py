"""Fit a particle model to the harmonics that a spectrometer measured."""
