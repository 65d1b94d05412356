"""Scans and calibrations in MDF 1.0, 2.0 and 2.1."""

from dataclasses import replace

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.calibration import stored_shape
from recon.files.conventions import INDUCTION_FACTOR
from recon.files.hdf5 import Fields
from recon.files.inputs import check_count
from recon.files.mdf import header
from recon.files.mdf.backgrounds import with_measured_backgrounds
from recon.files.mdf.compression import CompressedArray
from recon.files.mdf.grids import read_calibration, read_grid, read_order
from recon.files.mdf.header import RECEIVER
from recon.files.stored import Blocks, StoredArray, StoredScan
from recon.scanner import Scanner
from recon.scanner.settings import MAXIMUM_FRAME_VALUES
from recon.scanner.transfer_function import TransferFunction

# Where MDF 1 keeps its data, with the axes that they have when there are several patches.
_VERSION_1_DATA = {
    "calibration/dataFD": "jcknz",
    "calibration/dataTD": "jckn",
    "measurement/dataTD": "njck",
    "measurement/dataFD": "njckz",
}
_MAXIMUM_CHANNELS = 256


def has_frames(fields: Fields) -> bool:
    """Return whether the file holds measurement or calibration data."""
    return any(name in fields for name in ("measurement/data", *_VERSION_1_DATA))


class MdfScan(StoredScan):
    """A measurement or calibration in an MDF file."""

    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        version = header.read_version(fields)
        if not has_frames(fields):
            content = "images" if "reconstruction/data" in fields else "only a description"
            raise InputError(f"{fields.path} holds {content}, but no measurement. Choose a file of raw data.")
        stored, is_spectra = _version_1_data(fields) if version[0] < 2 else _data(fields)
        is_calibration = any(
            name in fields for name in ("calibration/method", "calibration/dataFD", "calibration/dataTD")
        )
        blocks = _expanded(fields, stored, is_spectra)
        _, periods, channels, length = blocks.shape
        check_count(fields.path, "values in a frame", periods * channels * length, MAXIMUM_FRAME_VALUES)
        check_count(fields.path, "receive channels", channels, _MAXIMUM_CHANNELS)
        stored_bins = _stored_bins(fields, length) if is_spectra else None
        samples = length
        if stored_bins is not None:
            samples = int(fields.number(f"{RECEIVER}/numSamplingPoints", default=2 * stored_bins.max()))
        # MPIFiles converts a system matrix when it processes it, yet copies the factor along. Its files
        # are known by their version, or by lacking this flag.
        is_converted = (
            is_calibration
            and is_spectra
            and stored.frames_are_fast
            and not stored.is_integer
            and (version < (2, 1) or "measurement/isSparsityTransformed" not in fields)
        )
        gains, offsets = header.read_unit(fields)[1] * np.array(_conversion(fields, channels, is_converted))
        acquisition = header.read_acquisition(fields, periods)
        scanner = header.read_scanner(fields, acquisition, (periods, channels, samples), gains)
        super().__init__(fields.path, scanner, blocks, stored_bins, offsets)
        self.acquisition, self.format = acquisition, f"MDF {fields.text('version')}"
        self.labels, self.notes = header.read_labels(fields), header.read_notes(fields)
        self.settings_text = fields.text("_fieldfree/settings") or None
        self.is_simulation = fields.flag("experiment/isSimulation", "study/simulation")
        self.is_tapered = fields.flag("measurement/_isTapered")
        for name in (INDUCTION_FACTOR, f"{header.DRIVE}/customWaveform"):
            dataset = fields.dataset(name)
            values = fields.array(name) if dataset is not None and dataset.dtype.kind in "iuf" else None
            # Zeros are what writers put for "unknown".
            if values is not None and values.any():
                self.must_match[name] = values.astype(float).reshape(-1)
        self.contradiction = header.cycle_contradiction(fields, scanner)
        self._read_frame_facts()
        self.is_background_corrected = fields.flag("measurement/isBackgroundCorrected") or (
            version[0] < 2 and is_calibration
        )
        self.is_transfer_function_corrected = fields.flag("measurement/isTransferFunctionCorrected")
        if not self.is_transfer_function_corrected:
            self.transfer_function = _read_chain(fields, scanner, stored_bins)
        if is_calibration:
            is_sorted = self._is_permuted() or isinstance(blocks, CompressedArray)
            calibration = read_calibration(fields, self.is_background, is_sorted, acquisition)
            self.calibration = replace(calibration, snr=self._read_snr())

    def close(self) -> None:
        """Close the file."""
        self._fields.close()

    def _is_permuted(self) -> bool:
        return self._fields.flag("measurement/isFramePermutation", "measurement/isFramePermution")

    def _read_frame_facts(self) -> None:
        fields, count = self._fields, self.frame_count
        if isinstance(self._blocks, CompressedArray):
            self.is_background[self._blocks.voxels :] = True
        elif (mask := fields.vector("measurement/isBackgroundFrame", count)) is not None:
            self.is_background = mask != 0
        elif fields.flag("study/reference"):
            self.is_background[:] = True
        name = "measurement/framePermutation"
        if self._is_permuted() and (permutation := fields.vector(name, count)) is not None:
            if len(np.unique(permutation)) != count:
                raise fields.wrong(name, "names a frame twice")
            self.acquisition_order = np.argsort(np.argsort(permutation))
        self.frame_numbers = fields.vector("measurement/_frameNumbers", count)
        self.timestamps_s = fields.vector("measurement/_timestamps", count)
        self.delays_s = fields.vector("measurement/_delays", count)

    def _read_snr(self) -> Array | None:
        snr = self._fields.array("calibration/snr", "calibration/snrFD", finite=False)
        if snr is None:
            return None
        _, periods, channels, _ = self._blocks.shape
        if snr.shape[:-1] not in ((periods, channels), (1, channels), (channels,)):
            raise self._fields.wrong(
                "calibration/snr", f"has the shape {snr.shape}, which does not fit the data"
            )
        if self.stored_bins is not None and snr.shape[-1] == len(self.bins):
            snr = snr[..., np.argsort(self.stored_bins)]
        elif snr.shape[-1] > self.bins[-1]:
            snr = snr[..., self.bins]
        else:
            raise self._fields.wrong(
                "calibration/snr", f"has {snr.shape[-1]} of {len(self.bins)} frequencies"
            )
        return np.broadcast_to(np.nan_to_num(np.abs(snr).astype(float)), (periods, channels, len(self.bins)))


def _data(fields: Fields) -> tuple[StoredArray, bool]:
    """Open /measurement/data. Return it, and whether it holds spectra."""
    dataset = fields.dataset("measurement/data")
    if dataset is None:
        raise fields.wrong("measurement/data", "is not an array")
    is_spectra = fields.flag("measurement/isFourierTransformed")
    axes = "jckn" if fields.flag("measurement/isFastFrameAxis", "measurement/isTransposed") else "njck"
    # Drafts of version 2 still had the real and imaginary part on a last axis.
    stored = StoredArray(fields.path, dataset, axes + "z" * (is_spectra and dataset.ndim == 5))
    if stored.is_complex != is_spectra:
        kind = "complex" if stored.is_complex else "real"
        raise fields.wrong("measurement/isFourierTransformed", f"is {is_spectra:d}, but the data are {kind}")
    for name, length in (
        (f"{RECEIVER}/numChannels", stored.shape[2]),
        ("acquisition/numPeriodsPerFrame", stored.shape[1]),
    ):
        if (announced := fields.number(name, default=length)) != length:
            raise fields.wrong(name, f"is {announced:g}, but the data of shape {dataset.shape} have {length}")
    return stored, is_spectra


def _version_1_data(fields: Fields) -> tuple[StoredArray, bool]:
    for name, axes in _VERSION_1_DATA.items():
        if (dataset := fields.dataset(name)) is not None:
            axes = axes.replace("z", "") if dataset.dtype.kind in "cV" else axes
            stored = StoredArray(
                fields.path, dataset, axes if dataset.ndim == len(axes) else axes.replace("j", "")
            )
            if stored.is_complex != name.endswith("FD"):
                raise fields.wrong(name, "is complex")
            return stored, stored.is_complex
    return _data(fields)


def _expanded(fields: Fields, stored: StoredArray, is_spectra: bool) -> Blocks:
    if not fields.flag("measurement/isSparsityTransformed"):
        return with_measured_backgrounds(fields, stored)
    grid = read_grid(fields, "calibration")
    if grid is None or not (is_spectra and stored.frames_are_fast):
        raise fields.wrong(
            "measurement/isSparsityTransformed", "needs spectra with a fast frame axis, and /calibration/size"
        )
    return CompressedArray(fields, stored, stored_shape(grid, read_order(fields, "calibration")))


def _stored_bins(fields: Fields, count: int) -> Array:
    if fields.flag("measurement/isFrequencySelection"):
        selection = fields.vector("measurement/frequencySelection", count)
        if selection is None or selection.min() < 1 or (selection % 1).any():
            raise fields.wrong("measurement/frequencySelection", "is missing, or does not count from 1")
        return selection.astype(np.intp) - 1
    frequencies = fields.array(f"{RECEIVER}/frequencies")
    cycle_s = fields.number(f"{header.DRIVE}/cycle", f"{header.DRIVE}/period")
    is_whole = count == fields.number(f"{RECEIVER}/numSamplingPoints") // 2 + 1
    if frequencies is not None and frequencies.shape[-1:] == (count,) and cycle_s > 0 and not is_whole:
        return np.asarray(np.round(frequencies.reshape(-1, count)[0] * cycle_s), np.intp)
    return np.arange(count)


def _conversion(fields: Fields, channels: int, is_converted: bool) -> tuple[Array, Array]:
    name = f"{RECEIVER}/dataConversionFactor"
    factors = None if is_converted else fields.array(name)
    if factors is None:
        return np.ones(channels), np.zeros(channels)
    if factors.shape == (2, channels) and channels != 2:
        factors = factors.T
    if factors.shape not in ((channels, 2), (1, 2), (2,)) or factors.dtype.kind == "c":
        raise fields.wrong(name, f"has the shape {factors.shape}, not ({channels}, 2)")
    gains, offsets = np.broadcast_to(factors, (channels, 2)).astype(float).T
    if not gains.all():
        raise fields.wrong(name, "has a gain of 0")
    return gains, offsets


def read_own_chain(fields: Fields) -> TransferFunction | None:
    """Read the file's transfer function, whether or not its data have been divided by it."""
    if not has_frames(fields):
        return _read_chain(fields, header.announced_scanner(fields), None)
    scan = MdfScan(fields)
    return _read_chain(fields, scan.scanner, scan.stored_bins)


def _read_chain(fields: Fields, scanner: Scanner, stored_bins: Array | None) -> TransferFunction | None:
    name = header.WHOLE_CHAIN if header.WHOLE_CHAIN in fields else f"{RECEIVER}/transferFunction"
    values = fields.array(name, finite=False)
    if values is None:
        return None
    if values.dtype.kind != "c" and values.ndim == 3 and values.shape[-1] == 2:
        values = values[..., 0] + 1j * values[..., 1]
    values = np.atleast_2d(values).astype(np.complex128)
    if values.ndim != 2 or len(values) not in (1, scanner.receiver.channels):
        raise fields.wrong(name, f"has the shape {values.shape}, not (channels, frequencies)")
    # A chain that was divided by the frequency has no value at DC.
    bins = (
        stored_bins
        if stored_bins is not None and len(stored_bins) == values.shape[1]
        else np.arange(values.shape[1])
    )
    values[:, bins == 0] = np.nan_to_num(values[:, bins == 0], posinf=0, neginf=0)
    if not np.isfinite(values).all():
        raise fields.wrong(name, "has NaN or infinite values")
    if bins.max() < (scanner.period_samples // 2 if stored_bins is None else stored_bins.max()):
        raise fields.wrong(name, f"has only {len(bins)} frequencies, fewer than the data")
    order = np.argsort(bins)
    return TransferFunction(bins[order] * scanner.bin_width_hz, values[:, order]) if values.any() else None
