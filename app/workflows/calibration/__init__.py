"""Calibration with a digitizer and a robot, shared by the command line and the window."""
