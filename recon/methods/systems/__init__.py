"""Build the linear system of a matrix method, from a calibration file or from the model."""
