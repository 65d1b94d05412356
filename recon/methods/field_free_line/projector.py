"""The interface shared by the x-space and system-matrix projectors."""

from abc import ABC, abstractmethod

from recon.core.arrays import Array
from recon.methods.pipeline import Diagnostics


class Projector(ABC):
    """Reconstructs the 1D projection of each angle from its harmonics."""

    tracers = 1
    diagnostics = Diagnostics()
    note = ""

    @abstractmethod
    def run(self, harmonics: Array, time_allowed_s: float | None) -> Array:
        """Convert harmonics (angles, channels, harmonics) to float32 projections (angles, tracers, bins)."""

    def forget(self) -> None:  # noqa: B027
        """Reset any state kept from earlier runs."""
