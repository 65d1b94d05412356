"""MRI by the pseudo-inverse of its encoding matrix. A coil is two channels of a frame: I, then Q."""
