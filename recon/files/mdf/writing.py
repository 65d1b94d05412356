"""Write MDF 2.1 as MPIFiles.jl needs it: 0-d scalars, int8 flags, contiguous and uncompressed data."""

import contextlib
import json
import uuid
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from recon.core.arrays import Array
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.files.acquisition import Acquisition
from recon.files.encodings import acquisition_of
from recon.files.mdf.grids import NOMINAL_EXTENT, positive_extent
from recon.files.mdf.header import DRIVE, FORMAT_VERSION, LABELS, RECEIVER
from recon.files.outputs import atomic_output, create_hdf5
from recon.scanner import Scanner
from recon.scanner.transfer_function import TransferFunction


def mdf_time(seconds: float | None = None) -> str:
    """Format a Unix time, by default the present, as an MDF timestamp in UTC."""
    time = datetime.now(UTC) if seconds is None else datetime.fromtimestamp(seconds, UTC)
    return time.replace(tzinfo=None).isoformat(timespec="milliseconds")


def _seconds(text: str) -> float | None:
    with contextlib.suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(text)
        return max(0.0, time.replace(tzinfo=time.tzinfo or UTC).timestamp())
    return None


def put(file: Any, fields: Mapping[str, Any]) -> None:
    """Write or replace fields of an h5py file, in the types that MDF asks for. None is left out."""
    for name, value in fields.items():
        if value is None:
            continue
        if name in file:
            del file[name]
        values = np.array(value, dtype=object) if isinstance(value, str) else np.asarray(value)
        if values.dtype.kind in "OU":
            # HDF5 strings can hold neither a zero nor half a surrogate pair.
            texts = [str(text).replace("\0", "").encode(errors="replace") for text in values.flat]
            values = np.array(texts, dtype=h5py.string_dtype()).reshape(values.shape)
        file.create_dataset(name, data=values.astype(np.int8) if values.dtype == bool else values)


def write_header(
    file: Any,
    scanner: Scanner,
    frame_count: int,
    *,
    settings_text: str = "",
    notes: str = "",
    is_simulation: bool = False,
    start_s: float | None = None,
    acquisition: Acquisition | None = None,
    labels: Mapping[str, str] | None = None,
) -> None:
    """Write the required MDF metadata, and the exact scanner and settings in private fields.

    `acquisition` replaces the fields worked out from the scanner. `labels` are as in `Scan.labels`.
    """
    facts = acquisition or acquisition_of(scanner)
    put(file, {name: (labels or {}).get(name, "") for name in LABELS if name != "tracer/name"})
    # Zeros and empty names are how MDF's other writers say that the tracer was not noted.
    tracer = {"name": (labels or {}).get("tracer/name", ""), "batch": "", "vendor": "", "solute": "Fe"}
    put(
        file,
        {
            f"tracer/{name}": [value]
            for name, value in (tracer | {"concentration": 0.0, "volume": 0.0}).items()
        },
    )
    put(file, _drive_fields(facts, scanner))
    gains = scanner.receiver.gains
    put(
        file,
        {
            "version": "2.1.0",
            "time": mdf_time(),
            **{name: str(uuid.uuid4()) for name in ("uuid", "study/uuid", "experiment/uuid")},
            "study/number": np.int64(1),
            "experiment/number": np.int64(1),
            "experiment/description": notes,
            "experiment/isSimulation": is_simulation,
            "scanner/name": scanner.name,
            "scanner/topology": facts.topology,
            "acquisition/startTime": mdf_time(start_s or _seconds(facts.start_time)),
            "acquisition/numAverages": np.int64(facts.averages),
            "acquisition/numFrames": np.int64(frame_count),
            "acquisition/numPeriodsPerFrame": np.int64(scanner.periods),
            "acquisition/gradient": None if facts.gradient is None else facts.gradient.astype(float),
            "acquisition/offsetField": None
            if facts.offset_fields is None
            else facts.offset_fields.astype(float),
            f"{RECEIVER}/bandwidth": scanner.sample_rate_hz / 2,
            f"{RECEIVER}/numChannels": np.int64(scanner.receiver.channels),
            f"{RECEIVER}/numSamplingPoints": np.int64(scanner.period_samples),
            f"{RECEIVER}/dataConversionFactor": np.stack([gains, np.zeros(len(gains))], axis=1),
            f"{RECEIVER}/unit": facts.unit,
            "_fieldfree/formatVersion": np.int64(FORMAT_VERSION),
            "_fieldfree/scanner": json.dumps(scanner.model_dump(mode="json")),
            "_fieldfree/settings": settings_text or None,
        },
    )


def _drive_fields(facts: Acquisition, scanner: Scanner) -> dict[str, Any]:
    if not facts.dividers.size:
        # MDF wants a drive channel. This is how its other writers mark one that is not in use.
        facts = Acquisition(scanner.bin_width_hz, np.ones((1, 1)))
    unknown = np.zeros((scanner.periods, *facts.dividers.shape))
    phases = unknown if facts.phases_rad is None else facts.phases_rad
    wrapped = (phases + np.pi) % (2 * np.pi) - np.pi
    waveforms = np.full(facts.dividers.shape, "sine") if facts.waveforms is None else facts.waveforms
    return {
        f"{DRIVE}/baseFrequency": float(facts.base_frequency_hz),
        f"{DRIVE}/cycle": 1 / scanner.bin_width_hz,
        f"{DRIVE}/numChannels": np.int64(len(facts.dividers)),
        f"{DRIVE}/divider": np.round(facts.dividers).astype(np.int64),
        f"{DRIVE}/strength": unknown if facts.strengths_t is None else facts.strengths_t.astype(float),
        f"{DRIVE}/phase": np.where(wrapped < np.pi, wrapped, -np.pi),
        f"{DRIVE}/waveform": np.where(np.isin(waveforms, ("sine", "triangle")), waveforms, "custom"),
    }


def write_measurement_flags(
    file: Any,
    is_background: ArrayLike,
    *,
    is_spectra: bool = False,
    is_background_corrected: bool = False,
    is_transfer_function_corrected: bool = False,
) -> None:
    """Write the flags of /measurement, for (N, J, C, V) samples or (J, C, K, N) spectra."""
    flags = {
        "isBackgroundFrame": np.asarray(is_background, bool),
        "isBackgroundCorrected": is_background_corrected,
        "isTransferFunctionCorrected": is_transfer_function_corrected,
        "isFourierTransformed": is_spectra,
        "isFastFrameAxis": is_spectra,
        "isFramePermutation": False,
        "isFrequencySelection": False,
        "isSparsityTransformed": False,
        "isSpectralLeakageCorrected": False,
    }
    put(file, {f"measurement/{name}": value for name, value in flags.items()})


def write_frame_stamps(file: Any, numbers: ArrayLike, timestamps_s: ArrayLike, delays_s: ArrayLike) -> None:
    """Write each frame's number, timestamp and delay to private fields."""
    put(
        file,
        {
            "measurement/_frameNumbers": np.asarray(numbers, np.int64),
            "measurement/_timestamps": np.asarray(timestamps_s, float),
            "measurement/_delays": np.asarray(delays_s, float),
        },
    )


def write_chain(
    file: Any, scanner: Scanner, chain: TransferFunction, bins: Array | None = None, name: str = ""
) -> None:
    """Write the transfer function, interpolated at `bins` (by default all), to MDF's field or to `name`."""
    bins = np.arange(scanner.period_samples // 2 + 1) if bins is None else bins
    values = np.broadcast_to(chain.at(bins * scanner.bin_width_hz), (scanner.receiver.channels, len(bins)))
    # MDF's own field must be double. A private one is as precise as the spectra.
    put(
        file, {name or f"{RECEIVER}/transferFunction": values.astype(np.complex64 if name else np.complex128)}
    )


def grid_fields(group: str, grid: Grid) -> dict[str, Any]:
    """Return the MDF fields that describe a grid in `group`."""
    return {
        f"{group}/size": np.array(grid.size, np.int64),
        f"{group}/order": "xyz",
        f"{group}/fieldOfView": positive_extent(grid),
        f"{group}/{NOMINAL_EXTENT}": None if all(grid.extent_m) else np.array(grid.extent_m) == 0,
        f"{group}/fieldOfViewCenter": np.array(grid.center_m, float),
    }


def as_periods(samples: Array, scanner: Scanner) -> Array:
    """Reshape a (channels, samples) frame to MDF's (periods, channels, samples in a period)."""
    if samples.shape != scanner.frame_shape:
        raise ValueError(
            f"a frame has the shape {samples.shape}, and the scanner's have {scanner.frame_shape}"
        )
    return samples.reshape(len(samples), scanner.periods, -1).transpose(1, 0, 2)


def write_measurement(
    path: Path,
    scanner: Scanner,
    frames: Iterable[Frame | Array] | None = None,
    *,
    spectra: Array | None = None,
    bins: ArrayLike | None = None,
    is_background: ArrayLike | None = None,
    is_background_corrected: bool = False,
    transfer_function: TransferFunction | None = None,
    is_transfer_function_corrected: bool = False,
    fields: Mapping[str, Any] | None = None,
    inputs: Iterable[Path] = (),
    **header: Any,
) -> None:
    """Write time-domain frames or spectra as an MDF measurement file.

    Give either `frames` or `spectra`. The file appears complete or not at all.

    Parameters
    ----------
    path : Path
        The output file.
    scanner : Scanner
        The scanner that acquired the data.
    frames : iterable of Frame or ndarray, optional
        Frames of (channels, samples) in ADC counts. They are streamed if `is_background` is given, since it
        tells their number.
    spectra : ndarray, optional
        (periods, channels, bins, frames), complex, in volts.
    bins : array_like, optional
        The frequency bins of `spectra`, with 0 for DC. By default all.
    is_background : array_like, optional
        (frames,) mask of the empty-bore frames. By default each `Frame`'s own flag.
    is_background_corrected : bool, optional
        Whether the background has been subtracted.
    transfer_function : TransferFunction, optional
        The receive chain's gain, to store in the file.
    is_transfer_function_corrected : bool, optional
        Whether the data have been divided by the transfer function.
    fields : mapping, optional
        Further MDF fields by HDF5 path. They are written last and replace others.
    inputs : iterable of Path, optional
        Files that the output must not replace.
    **header
        Keywords of `write_header`, such as `notes`, `labels` and `settings_text`.
    """
    with atomic_output(path, inputs) as unfinished, create_hdf5(unfinished) as file:
        selection = None if bins is None else np.asarray(bins, np.int64)
        if spectra is not None and frames is None:
            mask = (
                np.zeros(spectra.shape[-1], bool)
                if is_background is None
                else np.asarray(is_background, bool)
            )
            count = scanner.period_samples // 2 + 1 if selection is None else len(selection)
            if spectra.shape != (shape := (scanner.periods, scanner.receiver.channels, count, len(mask))):
                raise ValueError(f"the spectra have the shape {spectra.shape}, not {shape}")
            scanner = scanner.replace(receiver=scanner.receiver.replace(volts_per_count=(1.0,)))
            put(file, {"measurement/data": np.asarray(spectra, np.complex64)})
        elif frames is not None and spectra is None and bins is None:
            if is_background is None:
                frames = frames if isinstance(frames, Sequence | np.ndarray) else list(frames)
                is_background = [isinstance(frame, Frame) and frame.is_background for frame in frames]
            mask = np.asarray(is_background, bool)
            _write_frames(file, scanner, frames, len(mask))
        else:
            raise ValueError("give either frames, or spectra and their bins")
        write_header(file, scanner, len(mask), **header)
        write_measurement_flags(
            file,
            mask,
            is_spectra=spectra is not None,
            is_background_corrected=is_background_corrected,
            is_transfer_function_corrected=is_transfer_function_corrected,
        )
        if selection is not None:
            put(
                file,
                {"measurement/isFrequencySelection": True, "measurement/frequencySelection": selection + 1},
            )
        if transfer_function is not None:
            write_chain(file, scanner, transfer_function, selection)
        put(file, fields or {})


def _write_frames(file: Any, scanner: Scanner, frames: Iterable[Frame | Array], count: int) -> None:
    dataset, stamps = None, []
    for index, frame in zip(range(count), frames, strict=True):
        samples = as_periods(frame.samples if isinstance(frame, Frame) else frame, scanner)
        if dataset is None:
            dtype = np.int16 if samples.dtype == np.int16 else np.float32
            dataset = file.create_dataset("measurement/data", (count, *samples.shape), dtype)
        if not np.can_cast(samples.dtype, dataset.dtype, "same_kind"):
            raise ValueError(f"frame {index} is {samples.dtype}, after frames of {dataset.dtype}")
        dataset[index] = samples
        if isinstance(frame, Frame):
            stamps.append((frame.number, frame.timestamp_s, frame.delay_s))
    if dataset is None:
        raise ValueError("there are no frames to write")
    if len(stamps) == count:
        write_frame_stamps(file, *zip(*stamps, strict=True))


def write_calibration(
    path: Path,
    scanner: Scanner,
    grid: Grid,
    frames: Iterable[Frame | Array] | None = None,
    *,
    method: str,
    voxels: ArrayLike | None = None,
    offset_fields: ArrayLike | None = None,
    snr: ArrayLike | None = None,
    fields: Mapping[str, Any] | None = None,
    **measurement: Any,
) -> None:
    """Write a system matrix as an MDF calibration file.

    Parameters
    ----------
    path : Path
        The output file.
    scanner : Scanner
        The scanner that was calibrated.
    grid : Grid
        The calibration grid.
    frames : iterable of Frame or ndarray, optional
        Frames of (channels, samples) in ADC counts; or give `spectra`. The foreground frames are in grid
        order, x fastest, unless `voxels` is given.
    method : str
        MDF's calibration method, such as "robot", "hybrid" or "simulation".
    voxels : array_like, optional
        The flat voxel index of each foreground frame. Voxels may be left out.
    offset_fields : array_like, optional
        (positions, 3) offset fields in T.
    snr : array_like, optional
        (periods, channels, bins) signal-to-noise ratio.
    fields : mapping, optional
        Further MDF fields by HDF5 path.
    **measurement
        Keywords of `write_measurement`, such as `spectra`, `bins` and `is_background`.
    """
    if voxels is not None and not grid.has_scale and grid.voxels > 1:
        raise ValueError("MDF names voxels by their positions; give the grid an extent")
    description = {
        **grid_fields("calibration", grid),
        "calibration/method": method,
        "calibration/positions": None if voxels is None else grid.positions()[np.asarray(voxels)],
        "calibration/offsetFields": None if offset_fields is None else np.asarray(offset_fields, float),
        "calibration/snr": None if snr is None else np.asarray(snr, float),
    }
    write_measurement(path, scanner, frames, fields={**description, **(fields or {})}, **measurement)
