"""What both ways from an angle's harmonics to its projection share."""

from abc import ABC, abstractmethod

from recon.arrays import Array
from recon.pipeline import Diagnostics


class Projector(ABC):
    tracers = 1
    diagnostics = Diagnostics()
    note = ""

    @abstractmethod
    def run(self, harmonics: Array, time_allowed_s: float | None) -> Array:
        """From (angles, channels, harmonics) to float32 (angles, tracers, bins)."""

    def forget(self) -> None:  # noqa: B027
        """Drop all that earlier runs left behind."""
