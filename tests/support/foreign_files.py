"""Files as other programs write them, made with h5py and NumPy alone."""

import h5py
import numpy as np
from hypothesis import HealthCheck, settings

DRIVE = "acquisition/drivefield"
RECEIVER = "acquisition/receiver"
RATE_HZ = 2.4e6


def seeded(examples):
    """Hypothesis with the same examples on every run, and no clock."""
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def write_hdf5(path, fields, **options):
    """None leaves a field out."""
    with h5py.File(path, "w", **options) as file:
        for name, value in fields.items():
            if value is not None:
                file[name] = np.int8(value) if isinstance(value, bool) else value
    return path


def random_samples(frames=6, periods=1, channels=2, samples=24):
    return np.random.default_rng(1).integers(-3000, 3000, (frames, periods, channels, samples), np.int16)


def mdf_fields(samples):
    """A 2D Lissajous scan of (N, J, C, V) samples, as the specification has it."""
    frames, periods, channels, length = samples.shape
    return {
        "version": "2.1.0",
        "scanner/name": "bench",
        "acquisition/numFrames": frames,
        "acquisition/numPeriodsPerFrame": periods,
        "acquisition/gradient": np.tile(np.diag([-1.0, -1.5, 2.5]), (periods, 1, 1, 1)),
        f"{DRIVE}/baseFrequency": RATE_HZ,
        f"{DRIVE}/cycle": length / RATE_HZ,
        f"{DRIVE}/numChannels": 2,
        f"{DRIVE}/divider": [[8], [6]],
        f"{DRIVE}/strength": np.tile([[0.012], [0.009]], (periods, 1, 1)),
        f"{DRIVE}/phase": np.tile([[0.3], [-1.1]], (periods, 1, 1)),
        f"{DRIVE}/waveform": np.array([[b"sine"], [b"sine"]]),
        f"{RECEIVER}/bandwidth": RATE_HZ / 2,
        f"{RECEIVER}/numChannels": channels,
        f"{RECEIVER}/numSamplingPoints": length,
        "measurement/data": samples,
        "measurement/isBackgroundFrame": np.zeros(frames, np.int8),
        "measurement/isFourierTransformed": False,
        "measurement/isFastFrameAxis": False,
        "measurement/isSparsityTransformed": False,
    }


def write_mdf(path, samples=None, changes=None):
    return write_hdf5(path, mdf_fields(random_samples() if samples is None else samples) | (changes or {}))


def matrix_fields(spectra, size):
    """The changes that make a processed system matrix of (N, J, C, K) spectra."""
    return {
        "measurement/data": np.moveaxis(spectra, 0, -1),
        "measurement/isFourierTransformed": True,
        "measurement/isFastFrameAxis": True,
        "calibration/method": "robot",
        "calibration/size": size,
    }


def write_matlab_73(path, arrays):
    """HDF5 behind MATLAB's header, with reversed axes and members called real and imag."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            if isinstance(value, str):
                stored, kind = np.array([[ord(letter)] for letter in value], np.uint16), "char"
            elif np.iscomplexobj(value):
                stored, kind = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag"), "double"
            else:
                stored, kind = value.T, "int16" if value.dtype == np.int16 else "double"
            file[name] = stored
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def all_spectra(scan, frames=None):
    """(frames, J, C, bins) in volts."""
    axes = range(scan.scanner.periods), range(scan.scanner.receiver.channels), scan.bins
    rows = [indices.ravel() for indices in np.meshgrid(*axes, indexing="ij")]
    return scan.spectra(*rows, frames).T.reshape(-1, *map(len, axes))


def all_volts(scan):
    """(frames, J, C, V)."""
    scanner = scan.scanner
    frames = np.array([scan.frame(index).samples for index in range(scan.frame_count)])
    volts = frames * scanner.receiver.gains[:, None]
    return volts.reshape(len(frames), scanner.receiver.channels, scanner.periods, -1).swapaxes(1, 2)


def assert_close(actual, expected):
    """Equal in single precision."""
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=2e-6 * np.abs(expected).max())
