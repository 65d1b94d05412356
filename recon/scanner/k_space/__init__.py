"""MRI trajectories: the paths through k-space, their units and their samples."""
