"""`Method`: what a reconstruction method states about itself."""

from abc import ABC, abstractmethod
from typing import ClassVar

from recon.core.progress import Progress
from recon.methods.pipeline import Pipeline
from recon.methods.settings import ReconSettings
from recon.methods.usage import Usage
from recon.scanner import Scanner


class Method(ABC):
    """A reconstruction method's traits, and the way to build its pipeline.

    A file in `catalogue/` defines a subclass and ends with ``METHOD = TheSubclass()``. Every such file is
    imported to list the methods, so it imports Numba and SciPy only inside the functions that need them.
    """

    title: ClassVar[str]
    """A few words for the window and for --help."""
    position: ClassVar[int] = 100
    """Lists show the methods in rising order of this."""
    encodings: ClassVar[tuple[str, ...]] = ("point",)
    """The trajectories that it suits, by their `encoding`: "point", "line", "patches" or "k-space"."""
    needs_matrix: ClassVar[bool] = False
    """Whether it solves a system matrix, measured or simulated. The x-space methods do not."""
    is_iterative: ClassVar[bool] = False
    makes_image: ClassVar[bool] = True

    @property
    def name(self) -> str:
        """The value of --method: the file's name, with hyphens for underscores."""
        return type(self).__module__.rpartition(".")[2].replace("_", "-")

    @abstractmethod
    def create(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
        """Build the pipeline for a scanner that the method suits."""

    @abstractmethod
    def usage(self, scanner: Scanner, settings: ReconSettings) -> Usage:
        """The settings that it reads on this scanner. Any other draws a warning if the user gives it."""

    def suits(self, scanner: Scanner) -> bool:
        """Whether it is offered for this scanner."""
        return scanner.trajectory.encoding in self.encodings

    def priority(self, settings: ReconSettings) -> int:
        """Where the settings name no method, the suitable one with the highest priority is used."""
        return 0

    def is_image_based(self, scanner: Scanner, settings: ReconSettings) -> bool:
        """Whether the rows of its matrix are pixels of the raw image, and not frequencies."""
        return False

    def nonlinear_settings(self, settings: ReconSettings) -> list[str]:
        """Names of the settings in force that make it non-linear, apart from cutting negatives off."""
        return []
