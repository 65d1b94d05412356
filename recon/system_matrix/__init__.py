"""System matrices, measured or simulated, with rows from Fourier space or from the raw image."""
