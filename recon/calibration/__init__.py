"""Calibration in few scans: where to measure, what a measurement becomes, and how the rest is recovered."""
