"""The interface shared by all formats of raw data."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.progress import Progress, silent
from recon.files.acquisition import Acquisition
from recon.files.calibration import CalibrationInfo
from recon.files.encodings import acquisition_of
from recon.files.inputs import MAXIMUM_FRAMES, check_count, check_finite, check_memory
from recon.scanner import Scanner
from recon.scanner.transfer_function import TransferFunction

_FEWER_ROWS = "Use fewer rows: a narrower band or a higher SNR threshold."


class Scan(ABC):
    """An open file of raw data, whose frames are read on demand.

    Get one from `open_scan`, and close it or use it in a `with` block. A subclass for a new format calls
    `__init__`, implements `read_samples`, and sets the attributes that its file provides.

    Parameters
    ----------
    path : Path
        The file.
    scanner : Scanner
        The scanner that acquired the data.
    frame_count : int
        The number of stored frames, including background frames.

    Attributes
    ----------
    is_background : ndarray
        (frames,) mask of the empty-bore frames.
    calibration : CalibrationInfo or None
        The grid and positions, if the file is a system matrix.
    frame_numbers, timestamps_s, delays_s : ndarray or None
        (frames,) values for each `Frame`, if the file stores them. Times are in seconds.
    """

    format = ""
    calibration: CalibrationInfo | None = None
    transfer_function: TransferFunction | None = None
    """The receive chain's gain, if the data have not yet been divided by it."""
    is_transfer_function_corrected = False
    is_background_corrected = False
    is_simulation = False
    is_spectra = False
    """Whether the file holds spectra, from which frames are transformed back."""
    contradiction = ""
    """How the file's fields contradict each other, if they do. It opens, but gives no image."""
    holds_rows = False
    """Whether the values are rows of a linear system of no known sampling, in place of spectra."""
    is_tapered = False
    """Whether the frames were tapered before the Fourier transform, as non-periodic frames must be."""
    settings_text: str | None = None
    """The TOML of the settings in force, in a file that fieldfree wrote."""
    notes = ""
    frame_numbers: Array | None = None
    timestamps_s: Array | None = None
    delays_s: Array | None = None

    def __init__(self, path: Path, scanner: Scanner, frame_count: int) -> None:
        check_count(path, "frames", frame_count, MAXIMUM_FRAMES)
        self.path, self.scanner, self.frame_count = Path(path), scanner, frame_count
        self.is_background: Array = np.zeros(frame_count, bool)
        self.labels: dict[str, str] = {}
        """Descriptive metadata by MDF field name, such as "experiment/subject"."""
        self.must_match: dict[str, Array] = {}
        """Values by MDF field name that are not applied, and so must be the same in the system matrix."""

    @cached_property
    def acquisition(self) -> Acquisition:
        """The drive and selection fields, as MDF describes them."""
        return acquisition_of(self.scanner)

    @cached_property
    def acquisition_order(self) -> Array:
        """(frames,) rank of each stored frame in the order of acquisition."""
        return np.arange(self.frame_count)

    @cached_property
    def bins(self) -> Array:
        """The frequency bins that the file holds, ascending, with 0 for DC."""
        return np.arange(self.scanner.period_samples // 2 + 1)

    @abstractmethod
    def read_samples(self, index: int) -> Array:
        """Read the samples of one frame. Each format implements this; callers use `frame`.

        Parameters
        ----------
        index : int
            The stored frame, from 0.

        Returns
        -------
        ndarray
            (channels, samples) in counts. Multiply by the receiver's `volts_per_count` for volts.
        """

    def read_periods(self, index: int, count: int) -> Iterator[Array]:
        """Read one frame in blocks of periods. A format may override this to spare memory.

        Parameters
        ----------
        index : int
            The stored frame, from 0.
        count : int
            How many periods a block should hold, if the format can read less than a frame.

        Yields
        ------
        ndarray
            (periods, channels, samples in a period) in counts.
        """
        shape = self.scanner.receiver.channels, self.scanner.periods, -1
        yield self.read_samples(index).reshape(shape).swapaxes(0, 1)

    def close(self) -> None:  # noqa: B027
        """Close the file."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def frame(self, index: int) -> Frame:
        """Read one frame in the time domain.

        Parameters
        ----------
        index : int
            The stored frame, from 0. Negative values count from the end.

        Returns
        -------
        Frame
            Its samples are (channels, samples) in counts: int16 if stored so, else float32.
        """
        index = range(self.frame_count)[index]
        check_memory(
            self.path, self.scanner.frame_shape, 24 if self.is_spectra else 12, "Use shorter frames."
        )
        samples = self.read_samples(index)
        is_counts = samples.dtype.kind == "i" and samples.dtype.itemsize == 2
        with np.errstate(over="ignore", invalid="ignore"):
            samples = np.ascontiguousarray(samples, np.int16 if is_counts else np.float32)
        check_finite(self.path, samples, f"frame {index}")
        nominal_s = index * self.scanner.interval_s
        return Frame(
            samples,
            number=index if self.frame_numbers is None else int(self.frame_numbers[index]),
            timestamp_s=nominal_s if self.timestamps_s is None else float(self.timestamps_s[index]),
            delay_s=0.0 if self.delays_s is None else float(self.delays_s[index]),
            is_background=bool(self.is_background[index]),
        )

    def spectra(
        self,
        periods: ArrayLike,
        channels: ArrayLike,
        bins: ArrayLike,
        frames: ArrayLike | None = None,
        progress: Progress = silent,
    ) -> Array:
        """Read selected frequency components. Only what is needed is read, a block at a time.

        Parameters
        ----------
        periods, channels, bins : array_like of int
            Broadcast against each other. Row i is bin `bins[i]` of channel `channels[i]` in period
            `periods[i]`.
        frames : array_like of int, optional
            The stored frames to read. By default all.
        progress : callable, optional
            Called with a label and the fraction done.

        Returns
        -------
        ndarray
            (rows, frames) complex64 in volts, scaled as by `numpy.fft.rfft`.
        """
        periods, channels, bins = (
            np.asarray(values, np.intp).ravel() for values in np.broadcast_arrays(periods, channels, bins)
        )
        self._check_rows(periods, channels, bins)
        frames = np.arange(self.frame_count) if frames is None else np.asarray(frames, np.intp).ravel()
        if ((frames < 0) | (frames >= self.frame_count)).any():
            raise IndexError(f"{self.path} has {self.frame_count} frames")
        check_memory(self.path, (len(bins), len(frames)), 8, _FEWER_ROWS)
        result = np.empty((len(bins), len(frames)), np.complex64)
        gains, done = self.scanner.receiver.gains[channels, None].astype(np.float32), 0
        for rows, columns, block in self.read_spectra(periods, channels, bins, frames) if result.size else ():
            with np.errstate(over="ignore", invalid="ignore"):
                volts = (block * gains[rows]).astype(np.complex64, copy=False)
            check_finite(self.path, volts, "its measurement")
            result[np.ix_(rows, columns)] = volts
            done += volts.size
            progress(f"Reading {self.path.name}", done / result.size)
        return result

    def read_spectra(
        self, periods: Array, channels: Array, bins: Array, frames: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the result of `spectra` in blocks and in counts. A format may override this for speed.

        Parameters
        ----------
        periods, channels, bins : ndarray
            (rows,) indices, as in `spectra`.
        frames : ndarray
            (frames,) indices of stored frames.

        Yields
        ------
        rows, columns, values : ndarray
            The block's row and column indices in the result, and its (rows, columns) complex values.
        """
        shape = self.scanner.receiver.channels, self.scanner.periods, -1
        for column, index in enumerate(frames):
            spectrum = np.fft.rfft(self.read_samples(int(index)).reshape(shape))
            yield np.arange(len(bins)), np.array([column]), spectrum[channels, periods, bins, None]

    def _check_rows(self, periods: Array, channels: Array, bins: Array) -> None:
        counts = self.scanner.periods, self.scanner.receiver.channels
        for name, wanted, count in zip(("period", "channel"), (periods, channels), counts, strict=True):
            if len(absent := wanted[(wanted < 0) | (wanted >= count)]):
                raise InputError(f"{self.path} has no {name} {absent[0]}. Choose from 0 to {count - 1}.")
        if len(absent := np.setdiff1d(bins, self.bins)):
            frequency_khz = absent[0] * self.scanner.bin_width_hz / 1e3
            raise InputError(f"{self.path} does not hold {frequency_khz:.6g} kHz. Choose a band that it has.")
