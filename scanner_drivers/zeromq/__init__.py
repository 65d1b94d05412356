"""Frames over ZeroMQ, from the simulator or from a lab's bridge to its own ADC."""
