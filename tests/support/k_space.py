"""MRI data whose truth owes nothing to the reconstruction, and the files that carry it."""

import numpy as np

import recon
from recon.methods.settings import ReconSettings
from recon.scanner import Scanner

FIELD_M = 0.2
RATE_HZ = 1e5
# Centre (x, y, z) and width in fields of view, and height. No flip or transposition maps it onto itself.
BLOBS = [
    ((-0.2, 0.12, 0.1), 0.055, 1.0),
    ((0.18, 0.22, -0.12), 0.05, 0.7),
    ((0.06, -0.22, 0.02), 0.07, 0.5),
]


def positions(size, extent=(1, 1, 1)):
    """(z, y, x, 3) in fields of view."""
    size = (*size, 1, 1)[:3]
    axes = [(np.arange(n) - (n - 1) / 2) / n * length for n, length in zip(size, extent, strict=True)]
    return np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1)


def picture(size, blobs=BLOBS):
    """The amount in each voxel, where a full field of view holds 1."""
    places, axes = positions(size), len(size)
    squares = [np.sum((places - center)[..., :axes] ** 2, axis=-1) for center, _, _ in blobs]
    total = sum(h * np.exp(-square / (2 * w**2)) for square, (_, w, h) in zip(squares, blobs, strict=True))
    return total / np.prod(size)


def transform(cycles, blobs=BLOBS):
    """In closed form, at (..., axes) cycles across the field of view."""
    axes, squares = cycles.shape[-1], np.sum(cycles**2, axis=-1)
    return sum(
        height
        * (width * np.sqrt(2 * np.pi)) ** axes
        * np.exp(-2 * (np.pi * width) ** 2 * squares - 2j * np.pi * cycles @ center[:axes])
        for center, width, height in blobs
    )


def summed(cycles, size, weight=None, offset_hz=None, warp=None, times_s=0.0):
    """The signal as a plain sum over a grid three times as fine. The factors are functions of position."""
    fine = tuple(3 * n for n in size)
    amounts, places = picture(fine).ravel(), positions(fine).reshape(-1, 3)
    strong = amounts > 1e-4 * amounts.max()
    amounts, places = amounts[strong], places[strong]
    seen = places + warp(places) if warp else places
    turns = cycles.reshape(-1, cycles.shape[-1]) @ seen[:, : cycles.shape[-1]].T
    if offset_hz:
        turns += np.outer(np.broadcast_to(times_s, cycles.shape[:-1]), offset_hz(places))
    return (amounts * (weight(places) if weight else 1)) @ np.exp(-2j * np.pi * turns).T


def sensitivities(places):
    """Four coils round the x-y plane, with a root sum of squares of 1."""
    across = places[..., 0] + 1j * places[..., 1]
    coils = np.array([np.exp(3 * across * 1j**n * np.exp(0.4j) + 1j * n) for n in range(4)])
    return coils / np.linalg.norm(coils, axis=0)


def spiral(size, arms=4, samples=256, gap=1.0):
    radius = np.sqrt(np.arange(samples) / samples)
    turns = size / (2 * arms * gap) * radius + np.arange(arms)[:, None] / arms
    return size / 2 * radius[:, None] * np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], -1)


def lines(size, rows):
    return np.stack(np.meshgrid(np.arange(size) - size // 2, rows), axis=-1).astype(float)


def error(image, truth):
    return np.linalg.norm(np.squeeze(image) - np.squeeze(truth)) / np.linalg.norm(truth)


def save(folder, name, values):
    np.save(folder / f"{name}.npy", values)
    return folder / f"{name}.npy"


def scanner_for(size, samples, coils=1, **trajectory):
    trajectory = {"kind": "k-space", "size": size, "extent_m": [FIELD_M] * len(size), **trajectory}
    receiver = {"channels": 2 * coils, "volts_per_count": [1]}
    return Scanner(sample_rate_hz=RATE_HZ, samples=samples, trajectory=trajectory, receiver=receiver)


def stored_scanner(folder, cycles, size, coils=1, **trajectory):
    file = save(folder, "k", cycles)
    return scanner_for(
        size, cycles.shape[1], coils, file=file, units="cycles/fov", interleaves=len(cycles), **trajectory
    )


def frames_of(scanner, data):
    data = np.reshape(data, (scanner.receiver.channels // 2, -1, scanner.samples))
    channels = np.empty((2 * len(data), *data.shape[1:]))
    channels[0::2], channels[1::2] = data.real, data.imag
    return channels.transpose(1, 0, 2)


def reconstruct(scanner, data, relative_lambda=1e-3, method="pinv", inversion=None, **mri):
    settings = ReconSettings(
        method=method, relative_lambda=relative_lambda, mri=mri, inversion=inversion or {}
    )
    pipeline = recon.prepare(scanner, settings)
    return [pipeline(frame) for frame in frames_of(scanner, data)][-1]


def write_ismrmrd(path, readouts, size, pattern="cartesian", oversampling=1, echo_times_ms=(), mode=None):
    """By the ismrmrd package. A readout is a dictionary of data, trajectory, flags, and header fields."""
    import ismrmrd
    from ismrmrd import xsd

    def space(factor):
        x, y, z = (*size, 1)[:3]
        field_mm = 1e3 * FIELD_M
        return xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(x=factor * x, y=y, z=z),
            fieldOfView_mm=xsd.fieldOfViewMm(x=factor * field_mm, y=field_mm, z=field_mm if z > 1 else 5),
        )

    parallel = mode and xsd.parallelImagingType(
        accelerationFactor=xsd.accelerationFactorType(kspace_encoding_step_1=2, kspace_encoding_step_2=1),
        calibrationMode=xsd.calibrationModeType(mode),
    )
    encoding = xsd.encodingType(
        encodedSpace=space(oversampling),
        reconSpace=space(1),
        encodingLimits=xsd.encodingLimitsType(),
        trajectory=xsd.trajectoryType(pattern),
        parallelImaging=parallel,
    )
    header = xsd.ismrmrdHeader(
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=63_500_000),
        encoding=[encoding],
        sequenceParameters=xsd.sequenceParametersType(TE=list(echo_times_ms)),
    )
    with ismrmrd.Dataset(path) as dataset:
        dataset.write_xml_header(xsd.ToXML(header))
        for readout in map(dict, readouts):
            data, trajectory = np.atleast_2d(readout.pop("data")), readout.pop("trajectory", None)
            trajectory = None if trajectory is None else trajectory.astype(np.float32)
            acquisition = ismrmrd.Acquisition.from_array(data.astype(np.complex64), trajectory)
            acquisition.sample_time_us = 1e6 / RATE_HZ
            for flag in readout.pop("flags", ()):
                acquisition.set_flag(getattr(ismrmrd, f"ACQ_IS_{flag}"))
            for name, value in readout.items():
                setattr(acquisition.idx if hasattr(acquisition.idx, name) else acquisition, name, value)
            dataset.append_acquisition(acquisition)
    return path
