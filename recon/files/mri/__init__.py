"""MRI files: ISMRMRD, arrays of samples and trajectories, coil and B0 maps."""
