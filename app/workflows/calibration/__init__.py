"""Calibration with a digitizer and a robot, for the command line and the window alike."""
