"""Bruker ParaVision MPI folders. Written from what other readers expect; untried on a real folder."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.files.acquisition import Acquisition
from recon.files.binary import BinaryArray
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

# The same in all of these scanners, and not among the parameters.
_BASE_FREQUENCY_HZ = 2.5e6
_DIVIDERS = np.array([102, 96, 99])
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
        parameters = Parameters(folder, ("acqp", "method", "visu_pars"))
        is_calibration = (
            "MPICalibration" in parameters.sources["acqp"] and not (folder / "ismeasurement").exists()
        )
        periods = parameters.count("MPI_NSteps", 1) * parameters.count("MPI_RepetitionsPerStep", 1)
        channels = parameters.words("ACQ_ReceiverSelect")[:3].count("Yes")
        stored_samples = parameters.count("ACQ_size")
        check_count(folder, "values in a frame", periods * 3 * stored_samples, MAXIMUM_FRAME_VALUES)
        acquisition = _acquisition(parameters, periods)
        rate_hz = 2e6 * float(parameters.numbers("PVM_MPI_Bandwidth")[0])
        if rate_hz <= 0:
            raise parameters.wrong("PVM_MPI_Bandwidth", "is not positive")
        repeats = _repeats(acquisition, stored_samples, rate_hz)
        scanner = Scanner(
            name=parameters.text("ACQ_station"),
            sample_rate_hz=rate_hz,
            samples=periods * stored_samples // repeats,
            periods=periods,
            frame_interval_s=acquisition.averages * periods * stored_samples / rate_hz,
            trajectory=trajectory_of(acquisition),
            receiver=Receiver(channels=channels, volts_per_count=(1 / (acquisition.averages * repeats),)),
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


def _acquisition(parameters: Parameters, periods: int) -> Acquisition:
    strengths = np.pad(parameters.numbers("ACQ_MPI_drive_field_strength"), (0, 2))[:3] * 1e-3
    gradient = parameters.numbers("ACQ_MPI_selection_field_gradient")[0]
    offsets = np.zeros((periods, 1, 3))
    for axis, sign in enumerate((-1, -1, 1)):
        if (key := f"MPI_FocusField{'XYZ'[axis]}") in parameters:
            steps = parameters.numbers(key)
            if periods % len(steps):
                raise parameters.wrong(key, f"has {len(steps)} values for {periods} periods")
            offsets[:, 0, axis] = np.repeat(steps, periods // len(steps)) * sign * 1e-3
    jacobian = np.broadcast_to(np.diag([-0.5, -0.5, 1.0]) * gradient, (periods, 1, 3, 3))
    return Acquisition(
        base_frequency_hz=_BASE_FREQUENCY_HZ,
        dividers=_DIVIDERS[:, None],
        strengths_t=np.broadcast_to(strengths[:, None], (periods, 3, 1)),
        phases_rad=np.full((periods, 3, 1), np.pi / 2),
        waveforms=np.full((3, 1), "sine", dtype=object),
        gradient=jacobian if gradient else None,
        offset_fields=offsets,
        averages=parameters.count("NA", 1),
        topology="FFP",
        unit="a.u.",
    )


def _repeats(acquisition: Acquisition, stored_samples: int, rate_hz: float) -> int:
    """Count the true drive cycles in one stored cycle.

    There are several when a channel is selected but not driven.
    """
    true_cycle_s = math.lcm(*acquisition.dividers[acquisition.is_driven].tolist()) / _BASE_FREQUENCY_HZ
    repeats = stored_samples / (true_cycle_s * rate_hz)
    whole = max(1, round(repeats))
    return whole if math.isclose(repeats, whole, rel_tol=1e-6) and stored_samples % whole == 0 else 1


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
    if is_calibration:
        scans = parameters.count("PVM_MPI_NrCalibrationScans")
    else:
        job = re.match(r"\(([^)]*)", parameters.text("ACQ_jobs"))
        items = [item.strip() for item in job[1].split(",")] if job else []
        if len(items) < 8 or not items[7].isdecimal():
            raise parameters.wrong("ACQ_jobs", "does not give the number of scans as its eighth item")
        scans = int(items[7])
    frames = (scans - _additional(parameters)) // frame_shape[0]
    check_count(folder, "frames", frames, MAXIMUM_FRAMES)
    path = folder / "rawdata.job0"
    first_bytes(path)
    dtype = np.dtype("<i2" if parameters.count("NA", 1) == 1 else "<i4")
    return StoredArray(path, BinaryArray(path, dtype, (frames, *frame_shape)), "njck")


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
