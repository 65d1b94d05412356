"""The description of a scanner: its trajectory, receiver, sampling and tracer."""

from recon.scanner.particles import Particles
from recon.scanner.receiver import Receiver
from recon.scanner.settings import Scanner
from recon.scanner.trajectory import Trajectory

__all__ = ["Particles", "Receiver", "Scanner", "Trajectory"]
