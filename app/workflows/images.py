"""Images as scripts get them: with their grid, times and unit, and able to save and draw themselves."""

import io
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import overload

import numpy as np
from numpy.typing import DTypeLike

import config
from recon.core.arrays import Array
from recon.core.grid import Grid
from recon.files import Scan, open_image_writer

ARBITRARY_UNIT = "a.u."


@dataclass(frozen=True, eq=False, repr=False)
class Images:
    """A series of images. `numpy.asarray(images)` is its data, and a notebook draws its last image.

    An index gives one `Image`, and a slice a shorter series.

    Attributes
    ----------
    data : ndarray
        (frames, z, y, x), or (frames, tracers, z, y, x) for several tracers. float32; complex64 for MRI
        with its phase.
    grid : Grid
        Where the voxels lie, in metres.
    times_s : ndarray
        (frames,): when each frame was acquired, counted from the first. NaN where a file does not say.
    unit : str
        The unit of the values. "a.u." stands for an arbitrary one.
    settings : Settings or None
        What the first image was made with. None for images that were read from a file.
    """

    data: Array
    grid: Grid
    times_s: Array
    unit: str = ARBITRARY_UNIT
    settings: config.Settings | None = None
    _source: Scan | None = field(default=None)
    _inputs: Sequence[Path] = field(default=())

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write the images in the format that the name's ending chooses.

        Parameters
        ----------
        path : str or Path
            Ends in .mdf, .npy, .nii, .nii.gz, .png or .gif. An input or a raw scan is never replaced.

        Returns
        -------
        list of Path
            The files written. PNG makes one for each frame.
        """
        gaps_s = np.diff(self.times_s)
        with open_image_writer(
            Path(path).expanduser(),
            self.grid,
            scanner=self.settings.scanner if self.settings else None,
            settings_text=config.dumps(self.settings) if self.settings else "",
            interval_s=float(np.median(gaps_s)) if len(gaps_s) and (gaps_s > 0).all() else None,
            inputs=self._inputs,
            source=self._source,
        ) as writer:
            for image in self.data:
                writer.write(image)
        return writer.paths

    def __len__(self) -> int:
        return len(self.data)

    @overload
    def __getitem__(self, index: int) -> "Image": ...

    @overload
    def __getitem__(self, index: slice) -> "Images": ...

    def __getitem__(self, index: int | slice) -> "Image | Images":
        if isinstance(index, slice):
            return replace(self, data=self.data[index], times_s=self.times_s[index])
        frame = range(len(self))[index]
        return Image(self[frame : frame + 1])

    def __iter__(self) -> Iterator["Image"]:
        return (self[index] for index in range(len(self)))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.data, dtype, copy=copy)

    def __repr__(self) -> str:
        return f"<Images: {len(self)} of {_size_text(self.grid)}, in {self.unit}>"

    def _repr_png_(self) -> bytes | None:
        from recon.files.images.pictures import draw_image

        if not len(self):
            return None
        title = f"frame {len(self)} of {len(self)}" if len(self) > 1 else ""
        with io.BytesIO() as file:
            draw_image(self.data[-1], self.grid, self.unit, title).save(file, "PNG")
            return file.getvalue()


class Image:
    """One image of a series or of a live run. `numpy.asarray(image)` is its data, and a notebook draws it.

    Attributes
    ----------
    data : ndarray
        (z, y, x), or (tracers, z, y, x) for several tracers.
    grid : Grid
        Where the voxels lie, in metres.
    time_s : float
        When its frame was acquired, counted from the first of the series or run.
    unit : str
        The unit of the values.
    """

    def __init__(self, series_of_one: Images) -> None:
        self._series = series_of_one
        self.data: Array = series_of_one.data[0]
        self.grid, self.unit = series_of_one.grid, series_of_one.unit
        self.time_s = float(series_of_one.times_s[0])

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write the image, and return the files written.

        Parameters
        ----------
        path : str or Path
            Its ending chooses the format, as for `Images.save`.
        """
        return self._series.save(path)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.data, dtype, copy=copy)

    def __repr__(self) -> str:
        return f"<Image: {_size_text(self.grid)} at {self.time_s:.3f} s, in {self.unit}>"

    def _repr_png_(self) -> bytes | None:
        return self._series._repr_png_()


def _size_text(grid: Grid) -> str:
    return " x ".join(map(str, grid.size)) + " voxels"


class FrameClock:
    """Gives successive frames their time in seconds, counted from the first.

    Time stamps are used where they are real. A simulator's tell only how fast the computer was, so there
    the frames' numbers count, which still show the gap of a lost frame.
    """

    def __init__(self) -> None:
        self._time_s = 0.0
        self._last: tuple[int, float | None] | None = None

    def advance(self, number: int, timestamp_s: float | None, interval_s: float) -> float:
        """The time of the next frame. `timestamp_s` is None where the stamp is not real."""
        if self._last is not None:
            last_number, last_s = self._last
            if timestamp_s and last_s and timestamp_s > last_s:
                self._time_s += timestamp_s - last_s
            else:
                self._time_s += max(number - last_number, 1) * interval_s
        self._last = number, timestamp_s
        return self._time_s

    def begin_next_file(self) -> None:
        """Let the next frame follow one interval after the last, whatever its number and stamp."""
        if self._last is not None:
            self._last = 2**63, None
