"""Write an MDF calibration in blocks, since it may be larger than the memory."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.core.grid import Grid
from recon.files.mdf.backgrounds import centre_backgrounds
from recon.files.mdf.header import WHOLE_CHAIN
from recon.files.mdf.writing import grid_fields, put, write_chain, write_header, write_measurement_flags
from recon.files.monitoring import monitoring_fields
from recon.files.outputs import atomic_output, create_hdf5
from recon.files.receive_chain import measured_chain
from recon.matrix.columns import Rows
from recon.scanner import Scanner
from recon.scanner.receive_chain import chain_response
from recon.scanner.transfer_function import TransferFunction

BLOCK_VALUES = 2**24
SAMPLED_FIELD = "calibration/_sampledVoxels"


def stored_rows(scanner: Scanner, bins: Array) -> Rows:
    """Return all rows in the file's order: by period, then channel, then bin."""
    periods, channels, places = np.indices((scanner.periods, scanner.receiver.channels, len(bins)))
    return Rows(channels.ravel(), periods.ravel(), bins[places.ravel()])


def own_chain(scanner: Scanner, bins: Array) -> TransferFunction | None:
    """Evaluate the configured receive chain, so that it can be stored with the matrix. None if not needed."""
    if scanner.receiver.chain_corrected or not scanner.receiver.has_chain:
        return None
    frequencies_hz = bins * scanner.bin_width_hz
    return TransferFunction(
        frequencies_hz, chain_response(scanner.receiver, measured_chain(scanner.receiver), frequencies_hz)
    )


@dataclass(frozen=True, eq=False)
class MatrixLayout:
    """The contents of a calibration file, apart from its data.

    The frames are a background-corrected sweep at each of `voxels`, and then the backgrounds as measured,
    which `centre_backgrounds` treats when the file is closed.
    Spectra are in volts, scaled as by rfft, and tapered if the drive does not repeat in a period.
    """

    scanner: Scanner
    grid: Grid
    bins: Array
    voxels: Array
    """Flat voxel indices, ascending."""
    method: str
    backgrounds: int = 0
    acquisition_order: Array | None = None
    """(frames,) rank of each frame in the order of acquisition."""
    offset_fields: Array | None = None
    """(all voxels of the grid, 3), in T."""
    chain: TransferFunction | None = None
    is_chain_corrected: bool = False
    sampled: Array | None = None
    """The voxels that a recovered matrix was measured at."""
    header: Mapping[str, Any] = field(default_factory=dict)
    """Keywords of `write_header`."""

    @property
    def foregrounds(self) -> int:
        """The number of foreground frames."""
        return len(self.voxels) * self.scanner.trajectory.steps


class MatrixWriter:
    """Fills the data of an open calibration file, by rows or by frames."""

    def __init__(self, file: Any, layout: MatrixLayout) -> None:
        scanner, self._file = layout.scanner, file
        frames = layout.foregrounds + layout.backgrounds
        shape = scanner.periods, scanner.receiver.channels, len(layout.bins), frames
        self._data = file.create_dataset("measurement/data", shape, np.complex64)

    def write_rows(self, start: int, values: Array) -> None:
        """Write (rows, all frames), starting at row `start` of `stored_rows`."""
        while len(values):
            period, channel, place = map(int, np.unravel_index(start, self._data.shape[:3]))
            count = min(len(values), self._data.shape[2] - place)
            self._data[period, channel, place : place + count] = values[:count]
            start, values = start + count, values[count:]

    def write_frames(self, start: int, values: Array) -> None:
        """Write (all rows, frames), starting at frame `start`."""
        self._data[..., start : start + values.shape[1]] = values.reshape(*self._data.shape[:3], -1)

    def write_monitored(self, blocks: Sequence[tuple[int, str, Array]]) -> None:
        """Write monitored values, each block as (first frame, dataset's name, (frames, ...) values)."""
        put(self._file, monitoring_fields(self._data.shape[-1], blocks))

    def write_snr(self, snr: Array) -> None:
        """Write the SNR of each row."""
        put(self._file, {"calibration/snr": snr.astype(float).reshape(self._data.shape[:3])})


@contextmanager
def matrix_output(path: Path, layout: MatrixLayout, inputs: Iterable[Path] = ()) -> Iterator[MatrixWriter]:
    """Create a calibration file and yield its writer. The file appears only if the block succeeds."""
    scanner, grid = layout.scanner, layout.grid
    voxels = np.repeat(layout.voxels, scanner.trajectory.steps)
    frames = np.arange(len(voxels) + layout.backgrounds)
    with atomic_output(path, inputs) as unfinished, create_hdf5(unfinished) as file:
        in_volts = scanner.replace(receiver=scanner.receiver.replace(volts_per_count=(1.0,)))
        write_header(file, in_volts, len(frames), **layout.header)
        write_measurement_flags(
            file,
            frames >= len(voxels),
            is_spectra=True,
            is_background_corrected=True,
            is_transfer_function_corrected=layout.is_chain_corrected,
        )
        fields = grid_fields("calibration", grid) | {
            "calibration/method": layout.method,
            SAMPLED_FIELD: layout.sampled,
            "measurement/_isTapered": not scanner.is_periodic,
        }
        if not np.array_equal(voxels, np.arange(grid.voxels)):
            fields["calibration/positions"] = grid.positions()[voxels]
        if layout.offset_fields is not None:
            fields["calibration/offsetFields"] = layout.offset_fields[voxels].astype(float)
        if len(layout.bins) <= scanner.period_samples // 2:
            fields["measurement/isFrequencySelection"] = True
            fields["measurement/frequencySelection"] = layout.bins.astype(np.int64) + 1
        if layout.acquisition_order is not None:
            fields["measurement/isFramePermutation"] = True
            fields["measurement/framePermutation"] = layout.acquisition_order.astype(np.int64) + 1
        put(file, fields)
        if layout.chain:
            _write_chain(file, scanner, layout.chain, layout.bins)
        yield MatrixWriter(file, layout)
        if layout.backgrounds:
            centre_backgrounds(file, layout.backgrounds, layout.acquisition_order, scanner.trajectory.steps)


def _write_chain(file: Any, scanner: Scanner, chain: TransferFunction, bins: Array) -> None:
    """Give MDF's field only the measured chain, as a recording does: MPIFiles.jl divides each by its own."""
    frequencies_hz = bins * scanner.bin_width_hz
    modelled = chain_response(scanner.receiver, None, frequencies_hz)
    if (modelled == 1).all():
        write_chain(file, scanner, chain, bins)
        return
    write_chain(file, scanner, chain, bins, WHOLE_CHAIN)
    # A modelled high-pass has no gain at DC, where the next frequency's value is then held.
    has_gain = modelled.all(axis=0)
    if scanner.receiver.chain_files and has_gain.any():
        measured = chain.at(frequencies_hz[has_gain]) / modelled[:, has_gain]
        write_chain(file, scanner, TransferFunction(frequencies_hz[has_gain], measured), bins)
