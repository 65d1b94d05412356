"""System-matrix calibration: sampling patterns, measurement files and compressed-sensing recovery."""
