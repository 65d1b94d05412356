"""Frames over ZeroMQ, from the simulator or from a lab's bridge to its own ADC."""

from scanner_drivers.zeromq.listener import listen

__all__ = ["listen"]
