"""Where and when in k-space the samples of a scan were taken."""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from recon.core.arrays import Array

CALIBRATION_ONLY = -1


@dataclass(frozen=True, eq=False)
class Samples:
    """The k-space positions and times of one image's samples, in the order of its frames."""

    wavenumbers: Array
    """(samples, 3) in cycles a metre."""
    times_s: Array
    """The time of each sample since the excitation."""
    echoes: Array
    """The number of each sample's echo, or CALIBRATION_ONLY."""
    readouts: Array
    """The number of each sample's readout."""

    def __len__(self) -> int:
        return len(self.times_s)

    def __getitem__(self, chosen: Array) -> "Samples":
        return Samples(*(array[chosen] for array in self.arrays))

    @property
    def arrays(self) -> list[Array]:
        """The four arrays, in field order."""
        return [getattr(self, member.name) for member in fields(self)]

    def scaled(self, factors: Array) -> "Samples":
        """Return a copy with the wavenumbers scaled along x, y and z."""
        return replace(self, wavenumbers=self.wavenumbers * factors)


@dataclass(frozen=True)
class SlicePlaces:
    """Where the parallel slices of a 2D scan lie along z."""

    spacing_m: float
    center_m: float


@dataclass(frozen=True, eq=False)
class Sampling:
    """The sampling of a series of images, which repeats after its last."""

    patterns: list[Samples]
    """The distinct patterns. `pattern_of` has each image's index into them."""
    pattern_of: Array = field(default_factory=lambda: np.zeros(1, int))
    slice_of: Array = field(default_factory=lambda: np.zeros(1, int))
    """Each image's slice, counted along z."""
    noise_covariance: Array | None = None
    """(coils, coils), of the imaging samples."""
    stack: SlicePlaces | None = None
    """Set if a frame holds one image of every slice, end to end, and gives a volume."""
    phase_fields_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    """The encoded field of view along each phase-encoded axis, and 0 along the others."""
    is_time_known: bool = True
    """False if the readouts may run along the other axis of the trajectory's file."""

    @property
    def images_per_frame(self) -> int:
        """How many images lie end to end in a frame of a file."""
        return self.slices if self.stack else 1

    @property
    def slices(self) -> int:
        """The number of slices."""
        return int(self.slice_of.max()) + 1


def as_channels(coils: Array) -> Array:
    """Convert complex (coils, samples) to a frame's real (channels, samples), with I and Q for each coil."""
    return np.stack([coils.real, coils.imag], axis=1).reshape(-1, coils.shape[-1])


def as_coils(channels: Array, gains: Array) -> Array:
    """Convert a frame's real (channels, samples) to complex (coils, samples) in volts."""
    volts = np.multiply(channels, gains[:, None], dtype=np.float32)
    return np.asarray(volts[0::2] + 1j * volts[1::2])
