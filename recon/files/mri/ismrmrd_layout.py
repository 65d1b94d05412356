"""Group an ISMRMRD file's acquisitions into images, and locate their samples in k-space."""

import contextlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.core.cache import fingerprint
from recon.core.errors import InputError, import_extra
from recon.files.hdf5 import Fields, is_hdf5
from recon.files.inputs import MAXIMUM_VOXELS, check_count, check_finite, check_memory, reading
from recon.scanner.k_space import units
from recon.scanner.k_space.samples import CALIBRATION_ONLY, Samples, Sampling
from recon.scanner.k_space.trajectory import NOMINAL_PITCH_M

ACQUISITIONS = "dataset/data"
_MOST_ACQUISITIONS = 10**7
_NOT_IMAGING = (
    "NOISE_MEASUREMENT", "NAVIGATION_DATA", "PHASECORR_DATA", "HPFEEDBACK_DATA", "DUMMYSCAN_DATA",
    "RTFEEDBACK_DATA", "SURFACECOILCORRECTIONSCAN_DATA", "PHASE_STABILIZATION_REFERENCE",
    "PHASE_STABILIZATION",
)  # fmt: skip


def is_ismrmrd(path: Path) -> bool:
    """Return whether the path is an ISMRMRD file."""
    with reading(path):
        if not is_hdf5(path):
            return False
        with contextlib.closing(Fields(path)) as fields:
            return "dataset/xml" in fields and ACQUISITIONS in fields


def read_layout(path: Path) -> "Layout":
    """Read a file's layout, which is cached while the file is unchanged."""
    with reading(path):
        status = path.stat()
        return _read_layout(path.absolute(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=2)
def _read_layout(path: Path, changed_ns: int, size: int) -> "Layout":
    with contextlib.closing(Fields(path)) as fields:
        return Layout(path, fields)


def read_readouts(path: Path, dataset: Any, heads: Array, numbers: Array) -> Array:
    """Read acquisitions end to end as complex (coils, samples), without the samples marked for discarding."""
    parts = []
    with reading(path):
        for head, values in zip(heads[numbers], dataset.fields("data")[numbers], strict=True):
            shape = int(head["active_channels"]), int(head["number_of_samples"])
            parts.append(np.asarray(values, np.float32).view(np.complex64).reshape(shape)[:, _kept(head)])
        return np.concatenate(parts, axis=1)


def _kept(head: Any) -> slice:
    return slice(int(head["discard_pre"]), max(0, int(head["number_of_samples"]) - int(head["discard_post"])))


@dataclass(frozen=True, eq=False)
class Space:
    """The matrix size and field of view of an ISMRMRD encoding space."""

    size: Array
    field_m: Array

    @classmethod
    def of(cls, space: Any) -> "Space":
        """Convert a space from the XML header."""
        size = np.array([max(1, int(getattr(space.matrixSize, axis))) for axis in "xyz"])
        return cls(size, np.array([getattr(space.fieldOfView_mm, axis) for axis in "xyz"], float) / 1e3)


class Layout:
    """The images, trajectories and noise of an ISMRMRD file.

    An image is one repetition, cardiac phase, set and slice. Averages and echoes are further samples.
    """

    def __init__(self, path: Path, fields: Fields) -> None:
        self.path = path
        self._library = import_extra("ismrmrd", "mri", f"Reading {path}")
        if "<!DOCTYPE" in (text := fields.text("dataset/xml")):
            # Its entities could name other files, or grow without end.
            raise fields.wrong("dataset/xml", "has a document type, which no ISMRMRD header needs")
        self.header = self._library.xsd.CreateFromDocument(text)
        dataset = fields.dataset(ACQUISITIONS)
        check_count(path, "acquisitions", len(dataset), _MOST_ACQUISITIONS)
        self.heads: Array = dataset.fields("head")[:]
        used = self._choose_acquisitions()
        self._encoding = self.header.encoding[int(self.heads["encoding_space_ref"][used[0]])]
        self.pattern_name = str(getattr(self._encoding.trajectory, "value", self._encoding.trajectory))
        self._read_spaces()
        self.coils = int(self.heads["active_channels"][used[0]])
        if (self.heads["active_channels"][used] != self.coils).any():
            raise InputError(f"{path} changes its number of coils between readouts. Export one set of coils.")
        self.dwell_s = float(np.median(self.heads["sample_time_us"][used])) / 1e6
        self._group(used)
        self._locate(dataset, used)
        self.noise_covariance = self._measure_noise(dataset)

    def sampling(self, unit: str) -> Sampling:
        """Return the sampling of all images, with stored trajectories converted from `unit` to cycles/m."""
        patterns = self.patterns
        if self._stored_axes:
            field_m = self._encoded.field_m.copy()
            pitch_m = field_m / self._encoded.size
            if (
                self.pattern_name in ("radial", "goldenangle", "spiral")
                and self.space.size[0] == self.space.size[1]
            ):
                # Writers put the number of spokes or arms where the encoded y belongs.
                field_m[1], pitch_m[1] = (
                    field_m[0],
                    pitch_m[0] * self.space.field_m[0] / self.space.field_m[1],
                )
            is_stored = np.arange(3) < self._stored_axes
            reach = np.max([np.abs(one.wavenumbers).max(axis=0) for one in patterns], axis=0) * is_stored
            offered = units.scales(pitch_m, self.space.field_m, field_m, self.has_lengths)
            scale = units.choose_scale(unit, offered, reach, pitch_m, str(self.path))
            patterns = [one.scaled(np.where(is_stored, scale, 1)) for one in patterns]
        return Sampling(patterns, self._pattern_of, self.slice_of, self.noise_covariance)

    def flagged(self, name: str) -> Array:
        """Return a mask of the acquisitions that have the flag ACQ_IS_`name`."""
        bit = getattr(self._library, f"ACQ_IS_{name}") - 1
        return np.asarray(self.heads["flags"] >> np.uint64(bit) & np.uint64(1), bool)

    def _choose_acquisitions(self) -> Array:
        is_used = ~np.any([self.flagged(name) for name in _NOT_IMAGING], axis=0)
        is_used &= self.heads["number_of_samples"] > self.heads["discard_pre"] + self.heads[
            "discard_post"
        ].astype(int)
        if not is_used.any():
            raise InputError(f"{self.path} holds no imaging readouts. Choose the file with the scan itself.")
        spaces = self.heads["encoding_space_ref"]
        return np.flatnonzero(is_used & (spaces == spaces[is_used].min()))

    def _read_spaces(self) -> None:
        self.space, self._encoded = Space.of(self._encoding.reconSpace), Space.of(self._encoding.encodedSpace)
        check_count(self.path, "voxels", int(self.space.size.prod(dtype=float)), MAXIMUM_VOXELS)
        fields_m = np.array([self.space.field_m, self._encoded.field_m])
        is_known = (np.isfinite(fields_m) & (fields_m > 0)).all(axis=0)
        self.has_lengths = bool(is_known[self.space.size > 1].all())
        for space in (self.space, self._encoded):
            space.field_m[:] = np.where(
                is_known & self.has_lengths, space.field_m, space.size * NOMINAL_PITCH_M
            )

    def _group(self, used: Array) -> None:
        index = self.heads["idx"][used]
        keys = np.stack([index[name] for name in ("repetition", "phase", "set", "slice")], axis=1)
        mode = getattr(getattr(self._encoding.parallelImaging, "calibrationMode", None), "value", "")
        is_apart = self.flagged("PARALLEL_CALIBRATION") & ~self.flagged("PARALLEL_CALIBRATION_AND_IMAGING")
        self._is_apart = is_apart & (mode in ("separate", "external"))
        images, numbers = np.unique(keys, axis=0, return_inverse=True)
        order = np.argsort(numbers.ravel(), kind="stable")
        self.images: list[Array] = np.split(used[order], np.cumsum(np.bincount(numbers.ravel()))[:-1])
        """The acquisition numbers of each image, ascending."""
        self.slice_of: Array = np.unique(images[:, 3], return_inverse=True)[1]
        self._contrasts = np.unique(index["contrast"])
        self.echoes = len(self._contrasts)

    def _locate(self, dataset: Any, used: Array) -> None:
        dimensions = int(self.heads["trajectory_dimensions"][used].min())
        # Past the image's own axes, a trajectory's columns hold density weights.
        self._stored_axes = min(dimensions, 3 if self._encoded.size[2] > 1 else 2)
        described = getattr(self._encoding.trajectoryDescription, "userParameterLong", [])
        has_ramps = any(one.name == "rampUpTime" and one.value for one in described)
        if not dimensions and (has_ramps or self.pattern_name not in ("cartesian", "epi")):
            raise InputError(
                f"{self.path} is a {self.pattern_name} scan whose readouts carry no trajectory. "
                "Export it with k attached to each acquisition."
            )
        self.patterns: list[Samples] = []
        known: dict[str, int] = {}
        pattern_of = []
        for numbers in self.images:
            total = int(self.heads["number_of_samples"][numbers].sum())
            check_memory(self.path, (total,), 128, "Split the scan.")
            stored = dataset.fields("traj")[numbers] if dimensions else [None] * len(numbers)
            starts_s = self._train_times_s(numbers)
            parts = [
                self._readout(n, *one) for n, one in enumerate(zip(numbers, stored, starts_s, strict=True))
            ]
            samples = Samples(*map(np.concatenate, zip(*(part.arrays for part in parts), strict=True)))
            check_finite(self.path, np.column_stack(samples.arrays[:2]), "its trajectory or its times")
            pattern_of.append(known.setdefault(fingerprint(samples.arrays), len(known)))
            if len(known) > len(self.patterns):
                self.patterns.append(samples)
        self._pattern_of = np.array(pattern_of)

    def _train_times_s(self, numbers: Array) -> Array:
        """Return the time of each readout's centre. EPI's lines follow one another within a segment."""
        heads, sequence = self.heads[numbers], self.header.sequenceParameters
        index, echo_times_ms = heads["idx"], getattr(sequence, "TE", [])
        times_s = np.array(
            [echo_times_ms[n] / 1e3 if n < len(echo_times_ms) else 0.0 for n in index["contrast"]]
        )
        if self.pattern_name == "epi":
            spacing_ms = getattr(sequence, "echo_spacing", [])
            spacing_s = (
                spacing_ms[0] / 1e3 if spacing_ms else self.dwell_s * int(heads["number_of_samples"][0])
            )
            keys = np.stack(
                [index[name] for name in ("segment", "contrast", "average", "kspace_encode_step_2")]
            )
            trains = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
            for train in range(trains.max() + 1):
                lines = np.flatnonzero(trains == train)
                middle = np.abs(index["kspace_encode_step_1"][lines].astype(int) - self._center(1)).argmin()
                times_s[lines] += (np.arange(len(lines)) - middle) * spacing_s
        return times_s

    def _center(self, axis: int) -> int:
        limit = getattr(self._encoding.encodingLimits, f"kspace_encoding_step_{axis}", None)
        return int(limit.center if limit and limit.center else self._encoded.size[axis] // 2)

    def _readout(self, place: int, number: int, stored: Array | None, center_s: float) -> Samples:
        head = self.heads[number]
        count, center = int(head["number_of_samples"]), int(head["center_sample"])
        steps = np.arange(count)
        points = np.zeros((count, 3))
        for axis in (1, 2):
            if self._encoded.size[axis] > 1:
                step = int(head["idx"][f"kspace_encode_step_{axis}"]) - self._center(axis)
                points[:, axis] = step / self._encoded.field_m[axis]
        if stored is not None:
            points[:, : self._stored_axes] = stored.reshape(count, -1)[:, : self._stored_axes]
        else:
            # No Cartesian readout starts at the centre: a writer has left the field at 0.
            center = center or count // 2
            is_reversed = int(head["flags"]) >> (self._library.ACQ_IS_REVERSE - 1) & 1
            points[:, 0] = ((steps[::-1] if is_reversed else steps) - center) / self._encoded.field_m[0]
            center = count - 1 - center if is_reversed else center
        times_s = center_s + (steps - center) * float(head["sample_time_us"]) / 1e6
        echo = (
            CALIBRATION_ONLY
            if self._is_apart[number]
            else self._contrasts.searchsorted(head["idx"]["contrast"])
        )
        return Samples(points, times_s, np.full(count, echo), np.full(count, place))[steps[_kept(head)]]

    def _measure_noise(self, dataset: Any) -> Array | None:
        numbers = np.flatnonzero(
            self.flagged("NOISE_MEASUREMENT") & (self.heads["active_channels"] == self.coils)
        )
        if not len(numbers):
            return None
        noise = read_readouts(self.path, dataset, self.heads, numbers).astype(complex)
        check_finite(self.path, noise, "its noise scans")
        return (
            noise @ noise.conj().T / noise.shape[1] if noise.shape[1] > self.coils and noise.any() else None
        )
