"""The interface of all reconstruction methods: a prepared function from a frame to an image."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from recon.core.arrays import Array, Image
from recon.core.deferred import Deferred
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.core.threads import blas_pools
from recon.core.timing import StageClock
from recon.scanner import Scanner
from recon.spectrum.background import StepAverage, warn_of_missing_steps


@dataclass(frozen=True, eq=False)
class View:
    """A picture other than the final image, such as a sinogram."""

    image: Array
    """(z, y, x)."""
    grid: Grid
    caption: str = ""
    axis_labels: tuple[str, str] | None = None
    """With their units, where the grid's x and y are not lengths."""


class _OnDemand:
    """A field that may be given a `Deferred` array, which is then computed when the field is read."""

    def __get__(self, owner: object, kind: type | None = None) -> Array | None:
        given = None if owner is None else vars(owner)["_spectrum"]
        return given.get() if isinstance(given, Deferred) else given

    def __set__(self, owner: object, given: Array | Deferred | None) -> None:
        vars(owner)["_spectrum"] = given


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """Results of a pipeline's preparation, for display."""

    singular_values: _OnDemand = _OnDemand()
    """In descending order. After Cholesky they are computed at the first reading, which may take seconds."""
    kept: int | None = None
    """How many singular values the truncation keeps."""
    picked_hz: tuple[Array, ...] = ()
    """The frequencies in use, for each channel."""
    note: str = ""

    @property
    def pending_singular_values(self) -> Deferred | None:
        """The computation that reading `singular_values` would wait for, or None if it would not wait."""
        given = vars(self)["_spectrum"]
        return given if isinstance(given, Deferred) and given.known is None else None

    def with_note(self, note: str) -> "Diagnostics":
        """Return a copy with another note, without computing the singular values.

        Parameters
        ----------
        note : str
            The status text.
        """
        return replace(self, singular_values=vars(self)["_spectrum"], note=note)


class Pipeline(ABC):
    """A prepared reconstruction. Get one from `recon.prepare`, and call it with a frame.

    It owns its buffers, so only one thread at a time may run it. A new method subclasses it and implements
    `reconstruct`.

    Parameters
    ----------
    scanner : Scanner
        The scanner whose frames it takes.
    grid : Grid
        The voxel grid of its images.
    diagnostics : Diagnostics, optional
        Singular values and selected frequencies, for display.
    """

    time_allowed_s: float | None = None
    """Set while frames come live: how long the next may take. With None, iterations run to convergence."""

    def __init__(self, scanner: Scanner, grid: Grid, diagnostics: Diagnostics | None = None) -> None:
        self.scanner = scanner
        self.grid = grid
        self.diagnostics = diagnostics or Diagnostics()
        self._backgrounds: tuple[Array, ...] = ()
        self._count = 0

    @abstractmethod
    def reconstruct(self, frame: Frame, clock: StageClock) -> Image:
        """Reconstruct one frame. Each method implements this.

        Parameters
        ----------
        frame : Frame
            Its samples are (channels, samples) in ADC counts.
        clock : StageClock
            Call its `lap` after each stage, to name and time it.

        Returns
        -------
        ndarray
            A new (z, y, x) image, or (tracers, z, y, x) for several tracers.
        """

    @property
    def takes_blocks(self) -> bool:
        """Whether `reconstruct_block` is faster than single frames. Only then does the loop call it."""
        return False

    def reconstruct_block(self, frames: Sequence[Frame], clock: StageClock) -> Array:
        """Reconstruct several frames. The images must be those that `reconstruct` gives for each in turn.

        Parameters
        ----------
        frames : sequence of Frame
            One or more frames, in order. Their backgrounds and delays may differ.
        clock : StageClock
            Times the stages of the whole block.

        Returns
        -------
        ndarray
            A new array of the images, with the frames along its first axis.
        """
        return np.stack([self.reconstruct(frame, clock) for frame in frames])

    def absorb(self, frame: Frame) -> None:  # noqa: B027
        """Add a frame to the current sweep without computing an image.

        The loop calls this when it falls behind. By default the frame is dropped.

        Parameters
        ----------
        frame : Frame
            The frame that there is no time to reconstruct.
        """

    def views(self) -> dict[str, View]:
        """Return further pictures of the last frame, such as a sinogram. Called at the display's rate.

        Returns
        -------
        dict of str to View
            The pictures by title. The caller may keep them.
        """
        return {}

    def warm_up(self) -> None:
        """Run an empty frame, so that the first real one does not wait for the compiler."""
        self.reconstruct(Frame(np.zeros(self.scanner.frame_shape, np.int16)), StageClock())

    def __call__(self, frame: Array | Frame) -> Image:
        """Reconstruct one frame.

        Where the fields change from frame to frame, calls count as frames 0, 1, 2 and so on.

        Parameters
        ----------
        frame : ndarray or Frame
            (channels, samples) in ADC counts. A `Frame` brings its own number and delay, and its background
            outranks that of `set_background`.

        Returns
        -------
        ndarray
            A new (z, y, x) image, or (tracers, z, y, x) for several tracers.
        """
        record = frame if isinstance(frame, Frame) else Frame(frame, self._count)
        background = record.background
        if background is None and self._backgrounds:
            background = self._backgrounds[record.number % len(self._backgrounds)]
        record = replace(record, samples=self._checked(record.samples, "frame"), background=background)
        self._count = record.number + 1
        # The products here are too small to share out, and idle threads spin against the caller's own.
        with blas_pools().limit(limits=1):
            return self.reconstruct(record, StageClock())

    def set_background(self, frames: Array | None) -> None:
        """Subtract the signal of the empty bore from later calls.

        Parameters
        ----------
        frames
            ADC counts: one frame (channels, samples), or a stack (frames, channels, samples) to average.
            None ends the subtraction. Where frames are the steps of a sweep, each step has a background of
            its own: frame n of the stack is step n modulo the steps. Give whole sweeps. A step that has no
            frame gets the mean of all, and a warning is logged.
        """
        if frames is None:
            self._backgrounds = ()
            return
        frames, average = np.asarray(frames), StepAverage(self.scanner.trajectory.steps)
        for number, frame in enumerate(frames if frames.ndim == 3 and len(frames) else [frames]):
            average.add(number, self._checked(frame, "background"))
        warn_of_missing_steps("The background", len(average.covered), average.steps)
        self._backgrounds = average.means()

    def _checked(self, samples: Array, what: str) -> Array:
        samples = np.asarray(samples)
        if samples.shape != self.scanner.frame_shape or samples.dtype.kind not in "iuf":
            raise InputError(
                f"The {what} is {samples.dtype} {samples.shape}, but this scanner gives real numbers in "
                f"{self.scanner.frame_shape} (channels, samples). Check scanner.samples and "
                "scanner.receiver.channels."
            )
        if samples.dtype.kind == "f" and not np.isfinite(samples).all():
            raise InputError(f"The {what} holds values that are not finite. Leave it out, or mend them.")
        return samples
