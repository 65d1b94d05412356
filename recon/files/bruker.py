"""Bruker ParaVision MPI folders. Written from what other readers expect; untried on a real folder."""

import math
import re
from pathlib import Path
from typing import Any, Literal

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.files.binary import BinaryArray
from recon.files.bruker_fields import count_repeats, read_acquisition
from recon.files.calibration import CalibrationInfo, checked_grid, frames_by_position, visiting_order
from recon.files.encodings import trajectory_of
from recon.files.facts import describe_scan
from recon.files.inputs import MAXIMUM_FRAMES, check_count, first_bytes, reading
from recon.files.jcamp import Parameters
from recon.files.layout import ArrayLayout
from recon.files.scan import Scan
from recon.files.stored import Blocks, StoredArray, StoredScan
from recon.scanner import Receiver, Scanner
from recon.scanner.settings import MAXIMUM_FRAME_VALUES

_AXES: tuple[Literal["x", "y", "z"], ...] = "x", "y", "z"
_CALIBRATION = "PVM_MPI_NrBackgroundMeasurementCalibration"


def open_bruker_scan(path: Path, layout: ArrayLayout | None = None, scanner: Scanner | None = None) -> Scan:
    """Open a Bruker experiment, given its folder or a file in it. `layout` and `scanner` are not used."""
    folder = path if path.is_dir() else path.parent
    with reading(folder):
        if not (folder / "acqp").is_file():
            inside = sorted((acqp.parent.name for acqp in folder.glob("*/acqp")), key=lambda n: (len(n), n))
            if inside:
                raise InputError(
                    f"{folder} is a Bruker study. Choose one of its experiments: {', '.join(inside)}."
                )
            raise InputError(
                f"{folder} is a folder, and without 'acqp' no Bruker experiment. Name a file in it."
            )
        return BrukerScan(folder)


def describe_bruker(path: Path) -> dict[str, Any]:
    """Summarise a Bruker experiment for `fieldfree info`."""
    with open_bruker_scan(path) as scan:
        return describe_scan(scan) | {"caution": "This reader has not been tried on a real Bruker folder."}


class BrukerScan(StoredScan):
    """A measurement or calibration in a Bruker ParaVision experiment folder."""

    format = "Bruker ParaVision"

    def __init__(self, folder: Path) -> None:
        parameters = Parameters(folder, ("acqp", "method", "visu_pars", "mpi.par"))
        is_calibration = (
            "MPICalibration" in parameters.sources["acqp"] and not (folder / "ismeasurement").exists()
        )
        periods = parameters.count("MPI_NSteps", 1) * parameters.count("MPI_RepetitionsPerStep", 1)
        selected = zip(_AXES, parameters.words("ACQ_ReceiverSelect"), strict=False)
        axes = tuple(axis for axis, word in selected if word == "Yes")
        channels = len(axes)
        if parameters.text("BYTORDA") not in ("", "little"):
            raise parameters.wrong("BYTORDA", "is not 'little', the only byte order that is read")
        stored_samples = parameters.count("ACQ_size")
        check_count(folder, "values in a frame", periods * 3 * stored_samples, MAXIMUM_FRAME_VALUES)
        acquisition = read_acquisition(parameters, periods)
        rate_hz = 2e6 * float(parameters.numbers("PVM_MPI_Bandwidth")[0])
        if rate_hz <= 0:
            raise parameters.wrong("PVM_MPI_Bandwidth", "is not positive")
        repeats = count_repeats(parameters, acquisition, stored_samples, rate_hz)
        scanner = Scanner(
            name=parameters.text("ACQ_station"),
            sample_rate_hz=rate_hz,
            samples=periods * stored_samples // repeats,
            periods=periods,
            frame_interval_s=acquisition.averages * periods * stored_samples / rate_hz,
            trajectory=trajectory_of(acquisition),
            receiver=Receiver(
                channels=channels, axes=axes, volts_per_count=(1 / (acquisition.averages * repeats),)
            ),
        )
        processed = folder / "pdata" / "1"
        grid = _grid(parameters) if is_calibration else None
        if grid and periods == 1 and (processed / "systemMatrix").is_file():
            blocks: Blocks = _ProcessedMatrix(
                processed, (channels, stored_samples // 2 + 1), grid.voxels, repeats
            )
            super().__init__(folder, scanner, blocks, np.arange(blocks.shape[3]))
            self.is_background[grid.voxels :] = True
            visits = np.arange(grid.voxels)
            self._restore_timeline(parameters, grid)
        else:
            blocks = _raw(folder, parameters, (periods, channels, stored_samples), is_calibration)
            super().__init__(folder, scanner, blocks if repeats == 1 else _Summed(blocks, repeats))
            if grid:
                self.is_background = _raw_backgrounds(parameters, self.frame_count)
                visits = visiting_order(grid, meanders=True)
        if grid:
            frames = frames_by_position(folder, self.is_background, grid.voxels)[visits]
            snr = None
            if periods == 1 and (processed / "snr").is_file():
                stored = _whole(processed / "snr", "<f8", (1, channels, stored_samples // 2 + 1))
                snr = np.nan_to_num(stored[..., ::repeats])
            self.calibration = CalibrationInfo(grid, np.arange(grid.voxels), frames, snr=snr, method="robot")
        self.acquisition, self.notes = acquisition, parameters.text("ACQ_scan_name")
        labels = {
            "tracer/name": "PVM_MPI_Tracer",
            "scanner/operator": "ACQ_operator",
            "study/name": "VisuStudyId",
        }
        self.labels = {name: text for name, key in labels.items() if (text := parameters.text(key))}

    def _restore_timeline(self, parameters: Parameters, grid: Grid) -> None:
        was_background = _raw_backgrounds(parameters, self.frame_count)
        if was_background.sum() == self.is_background.sum():
            foreground = np.flatnonzero(~was_background)[visiting_order(grid, meanders=True)]
            self.acquisition_order = np.concatenate([foreground, np.flatnonzero(was_background)])


def _grid(parameters: Parameters) -> Grid:
    def vector(key: str, filler: float) -> Array:
        return np.concatenate([parameters.numbers(key), [filler, filler]])[:3]

    center = vector("PVM_MPI_FovCenter", 0) / 1e3 if "PVM_MPI_FovCenter" in parameters else None
    return checked_grid(parameters.folder, vector("PVM_Matrix", 1), vector("PVM_Fov", 0) / 1e3, center)


def _raw_backgrounds(parameters: Parameters, frames: int) -> Array:
    count = parameters.count(f"{_CALIBRATION}AllScans", 0, 0) - _additional(parameters)
    spacing = parameters.count("PVM_MPI_BackgroundMeasurementCalibrationIncrement", 0, 0) + 1
    mask = np.zeros(frames, bool)
    mask[::spacing][: max(count, 0)] = True
    return mask


def _additional(parameters: Parameters) -> int:
    return parameters.count(f"{_CALIBRATION}AdditionalScans", 0, 0)


def _raw(
    folder: Path, parameters: Parameters, frame_shape: tuple[int, int, int], is_calibration: bool
) -> Blocks:
    job = re.match(r"\(([^)]*)", parameters.text("ACQ_jobs"))
    items = [item.strip() for item in job[1].split(",")] if job else []
    # A calibration is padded with further scans, which only ACQ_jobs counts.
    stored = int(items[7]) if len(items) > 7 and items[7].isdecimal() else None
    scans = parameters.count("PVM_MPI_NrCalibrationScans") if is_calibration else stored
    if scans is None:
        raise parameters.wrong("ACQ_jobs", "does not give the number of scans as its eighth item")
    frames = (scans - _additional(parameters)) // frame_shape[0]
    check_count(folder, "frames", frames, MAXIMUM_FRAMES)
    path = folder / "rawdata.job0"
    first_bytes(path)
    dtype = np.dtype("<i2" if parameters.count("NA", 1) == 1 else "<i4")
    array = BinaryArray(path, dtype, (frames, *frame_shape))
    _, channels, samples = frame_shape
    scan_bytes, size = channels * samples * dtype.itemsize, path.stat().st_size
    if size > (count := max(scans, stored or 0)) * scan_bytes:
        raise InputError(
            f"{path} has {size:,} bytes, but {count:,} scans (ACQ_jobs) of {channels} channels "
            f"(ACQ_ReceiverSelect) and {samples:,} samples (ACQ_size) of {dtype.itemsize} bytes (NA) make "
            f"{count * scan_bytes:,}. Correct the parameter that is wrong in 'acqp'."
        )
    return StoredArray(path, array, "njck")


def _whole(path: Path, dtype: str, shape: tuple[int, ...]) -> BinaryArray:
    """Open a headerless array and check that it fills its file, which is the only test of its shape."""
    array = BinaryArray(path, np.dtype(dtype), shape)
    if path.stat().st_size != math.prod(shape) * array.dtype.itemsize:
        raise InputError(
            f"{path} does not have the size of {shape} values. Check that the folder is complete."
        )
    return array


class _Summed:
    """`Blocks` of raw data, summed over the true cycles within a stored one."""

    frames_are_fast = False

    def __init__(self, stored: Blocks, repeats: int) -> None:
        self._stored, self._repeats = stored, repeats
        self.shape: tuple[int, ...] = (*stored.shape[:3], stored.shape[3] // repeats)

    def read(self, frames: slice, periods: slice, channels: slice, last: slice) -> Array:
        length = self.shape[3]
        cycles = (slice(start, start + length) for start in range(0, self._stored.shape[3], length))
        total = sum(
            self._stored.read(frames, periods, channels, cycle).astype(np.float32) for cycle in cycles
        )
        return np.asarray(total)[..., last]


class _ProcessedMatrix:
    """`Blocks` of ParaVision's processed matrix, followed by its background frames."""

    frames_are_fast = True

    def __init__(self, folder: Path, rows: tuple[int, int], voxels: int, repeats: int) -> None:
        self._parts, self._repeats = [_whole(folder / "systemMatrix", "<c16", (*rows, voxels))], repeats
        background = folder / "background"
        if background.is_file() and (size := background.stat().st_size):
            self._parts.append(_whole(background, "<c16", (*rows, size // (16 * math.prod(rows)))))
        frames = sum(part.shape[2] for part in self._parts)
        self.shape: tuple[int, ...] = (frames, 1, rows[0], (rows[1] - 1) // repeats + 1)

    def read(self, frames: slice, periods: slice, channels: slice, last: slice) -> Array:
        wanted, bins = range(self.shape[0])[frames], range(self.shape[3])[last]
        rows = channels, slice(bins.start * self._repeats, bins.stop * self._repeats, self._repeats)
        blocks, start = [], 0
        for part in self._parts:
            blocks.append(part[*rows, max(wanted.start - start, 0) : max(wanted.stop - start, 0)])
            start += part.shape[2]
        return np.concatenate(blocks, axis=2).transpose(2, 0, 1)[:, None]
