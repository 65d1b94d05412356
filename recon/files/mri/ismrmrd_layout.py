"""Group an ISMRMRD file's acquisitions into images, and locate their samples in k-space."""

import contextlib
import logging
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.core.cache import fingerprint
from recon.core.errors import InputError, import_extra
from recon.files.hdf5 import Fields, is_hdf5
from recon.files.inputs import MAXIMUM_VOXELS, check_count, check_finite, check_memory, reading
from recon.files.mri.ismrmrd_header import Space, XmlHeader, ismrmrd_groups
from recon.files.mri.slices import stack_slices
from recon.scanner.k_space import units
from recon.scanner.k_space.samples import CALIBRATION_ONLY, Samples, Sampling, SlicePlaces
from recon.scanner.k_space.trajectory import NOMINAL_PITCH_M

_log = logging.getLogger(__name__)
_ROUND_PATTERNS = "radial", "goldenangle", "spiral"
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
            return bool(ismrmrd_groups(fields))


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


class Layout:
    """The images, trajectories and noise of an ISMRMRD file.

    An image is one repetition, cardiac phase, set and slice. Averages and echoes are further samples.
    """

    def __init__(self, path: Path, fields: Fields) -> None:
        self.path = path
        self._library = import_extra("ismrmrd", "mri", f"Reading {path}")
        group, *others = ismrmrd_groups(fields)
        if others:
            raise InputError(
                f"{path} holds several scans, in the groups {', '.join([group, *others])}. Save the one to "
                'reconstruct in a file of its own, or name its group "dataset".'
            )
        self.acquisitions = f"{group}/data"
        """The name of their dataset."""
        self.header = XmlHeader.read(fields, f"{group}/xml")
        dataset = fields.dataset(self.acquisitions)
        check_count(path, "acquisitions", len(dataset), _MOST_ACQUISITIONS)
        self.heads: Array = dataset.fields("head")[:]
        used = self._choose_acquisitions()
        self._encoding = self.header.encoding(int(self.heads["encoding_space_ref"][used[0]]), str(path))
        self.pattern_name = self._encoding.text("trajectory").lower() or "unnamed"
        self._read_spaces(used)
        self.coils = int(self.heads["active_channels"][used[0]])
        if (self.heads["active_channels"][used] != self.coils).any():
            raise InputError(f"{path} changes its number of coils between readouts. Export one set of coils.")
        self.dwell_s = float(np.median(self.heads["sample_time_us"][used])) / 1e6
        self._group(used)
        self._stack_slices()
        self._locate(dataset, used)
        self.noise_covariance = self._measure_noise(dataset)

    def sampling(self, unit: str) -> Sampling:
        """Return the sampling of all images, with stored trajectories converted from `unit` to cycles/m."""
        patterns = self.patterns
        if self._stored_axes:
            field_m = self._encoded.field_m.copy()
            pitch_m = field_m / self._encoded.size
            if self.pattern_name in _ROUND_PATTERNS and self.space.size[0] == self.space.size[1]:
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
        is_phase_encoded = np.arange(3) >= max(
            1, self._stored_axes if self.pattern_name not in ("cartesian", "epi") else 1
        )
        phase_fields_m = tuple((self._encoded.field_m * is_phase_encoded).tolist())
        return Sampling(
            patterns, self._pattern_of, self.slice_of, self.noise_covariance, self.stack, phase_fields_m
        )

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

    def _read_spaces(self, used: Array) -> None:
        wanted, encoded = self._encoding.space("reconSpace"), self._encoding.space("encodedSpace")
        if wanted and not encoded and self._could_be_unoversampled(wanted, used):
            encoded = replace(wanted, field_m=wanted.field_m.copy())
        if encoded is None:
            raise InputError(
                f"The header of {self.path} gives no encoded matrix size, without which the image has no "
                "grid. Export it with <encodedSpace>."
            )
        if wanted is None:
            wanted = Space(encoded.size.copy(), encoded.field_m.copy())
            if self.pattern_name in _ROUND_PATTERNS:
                # Writers put the number of spokes or arms where the encoded y belongs.
                wanted.size[1], wanted.field_m[1] = wanted.size[0], wanted.field_m[0]
        self.space, self._encoded = wanted, encoded
        check_count(self.path, "voxels", int(self.space.size.prod(dtype=float)), MAXIMUM_VOXELS)
        fields_m = np.array([self.space.field_m, self._encoded.field_m])
        is_known = (np.isfinite(fields_m) & (fields_m > 0)).all(axis=0)
        self.has_lengths = bool(is_known[self.space.size > 1].all())
        for space in (self.space, self._encoded):
            space.field_m[:] = np.where(
                is_known & self.has_lengths, space.field_m, space.size * NOMINAL_PITCH_M
            )

    def _could_be_unoversampled(self, space: Space, used: Array) -> bool:
        heads = self.heads[used]
        counts = (
            heads["number_of_samples"].max(),
            *(heads["idx"][f"kspace_encode_step_{n}"].max() + 1 for n in (1, 2)),
        )
        return bool(heads["trajectory_dimensions"].all() or (np.array(counts) == space.size).all())

    def _group(self, used: Array) -> None:
        index = self.heads["idx"][used]
        keys = np.stack([index[name] for name in ("repetition", "phase", "set", "slice")], axis=1)
        self._is_apart = self._find_reference_lines(used, keys)
        images, numbers = np.unique(keys, axis=0, return_inverse=True)
        order = np.argsort(numbers.ravel(), kind="stable")
        self.images: list[Array] = np.split(used[order], np.cumsum(np.bincount(numbers.ravel()))[:-1])
        """The acquisition numbers of each image, ascending."""
        self.slice_of: Array = np.unique(images[:, 3], return_inverse=True)[1]
        self._contrasts = np.unique(index["contrast"])
        self.echoes = len(self._contrasts)

    def _find_reference_lines(self, used: Array, images: Array) -> Array:
        """Mark the acquisitions that serve only the coil estimate.

        Embedded lines carry the same flag but fill gaps in the image, so lines that repeat one are separate.
        """
        flagged = self.flagged("PARALLEL_CALIBRATION") & ~self.flagged("PARALLEL_CALIBRATION_AND_IMAGING")
        index = self.heads["idx"][used]
        places = np.column_stack([images, index["kspace_encode_step_1"], index["kspace_encode_step_2"]])
        lines = np.unique(places, axis=0, return_inverse=True)[1].ravel()
        repeats = np.isin(lines[flagged[used]], lines[~flagged[used]]).any()
        is_separate = self._encoding.text("parallelImaging/calibrationMode") in ("separate", "external")
        return np.asarray(flagged & (is_separate or repeats))

    def _stack_slices(self) -> None:
        """Make volumes of the slices where they allow it. Otherwise each stays an image of its own."""
        self.stack: SlicePlaces | None = None
        count = int(self.slice_of.max()) + 1
        if count == 1:
            return
        if self.space.size[2] > 1:
            remark = "has several 3D slabs"
        elif not np.array_equal(self.slice_of, np.tile(np.arange(count), len(self.images) // count)):
            remark = "lacks some slices in some repetitions"
        else:
            heads = self.heads[[numbers[-1] for numbers in self.images[:count]]]
            ranks, self.stack, remark = stack_slices(heads, float(self.space.field_m[2]))
            self.slice_of = ranks[self.slice_of]
        if remark:
            _log.warning(
                "%s %s%s", self.path, remark, "" if self.stack else ", so each slice is an image of its own."
            )

    def _locate(self, dataset: Any, used: Array) -> None:
        dimensions = int(self.heads["trajectory_dimensions"][used].min())
        # Past the image's own axes, a trajectory's columns hold density weights.
        self._stored_axes = min(dimensions, 3 if self._encoded.size[2] > 1 else 2)
        described = self._encoding.parts("trajectoryDescription/userParameterLong")
        has_ramps = any(one.text("name") == "rampUpTime" and one.number("value") for one in described)
        if not dimensions and (has_ramps or self.pattern_name not in ("cartesian", "epi")):
            raise InputError(
                f"{self.path} has a {self.pattern_name} pattern, and its readouts carry no trajectory. "
                "Export it with k attached to each acquisition."
            )
        self._centers = [self._center(axis) for axis in range(3)]
        self._echo_samples = self.heads["center_sample"] if dimensions else self._find_echoes(dataset, used)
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
        heads = self.heads[numbers]
        index, echo_times_ms = heads["idx"], self.header.numbers("sequenceParameters/TE")
        times_s = np.array(
            [echo_times_ms[n] / 1e3 if n < len(echo_times_ms) else 0.0 for n in index["contrast"]]
        )
        if self.pattern_name == "epi":
            spacing_ms = self.header.numbers("sequenceParameters/echo_spacing")
            spacing_s = (
                spacing_ms[0] / 1e3 if spacing_ms else self.dwell_s * int(heads["number_of_samples"][0])
            )
            keys = np.stack(
                [index[name] for name in ("segment", "contrast", "average", "kspace_encode_step_2")]
            )
            trains = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
            for train in range(trains.max() + 1):
                lines = np.flatnonzero(trains == train)
                middle = np.abs(index["kspace_encode_step_1"][lines].astype(int) - self._centers[1]).argmin()
                times_s[lines] += (np.arange(len(lines)) - middle) * spacing_s
        return times_s

    def _center(self, axis: int) -> int:
        stated = self._encoding.number(f"encodingLimits/kspace_encoding_step_{axis}/center")
        return int(stated or self._encoded.size[axis] // 2)

    def _find_echoes(self, dataset: Any, used: Array) -> Array:
        """Return the stored sample of each Cartesian acquisition that lies at kx = 0.

        For a reversed line, writers count `center_sample` as stored, or repeat the forward lines' value,
        or are off by one.
        """
        counts, stated = (self.heads[name].astype(int) for name in ("number_of_samples", "center_sample"))
        # No Cartesian readout starts at the centre: a writer has left the field at 0.
        stated = np.where(stated > 0, stated, counts // 2)
        is_reversed = self.flagged("REVERSE")
        forward, backward = used[~is_reversed[used]], used[is_reversed[used]]
        if not len(backward):
            return stated
        usual = int(np.median(stated[forward])) if len(forward) else counts // 2
        mirrored = counts - 1 - usual
        covers_the_same = np.abs(stated - mirrored) <= 2
        repeats = (stated == usual) & ~covers_the_same
        if len(doubtful := backward[repeats[backward]]):
            # Only the signal tells a repeated value from a line that covers the other side of k-space.
            steps = self.heads["idx"][doubtful]
            off_centre = sum(
                np.abs(steps[f"kspace_encode_step_{n}"].astype(int) - self._centers[n]) for n in (1, 2)
            )
            line = doubtful[np.argmin(off_centre)]
            signal = np.linalg.norm(read_readouts(self.path, dataset, self.heads, np.array([line])), axis=0)
            peak = signal.argmax() + int(self.heads["discard_pre"][line])
            covers_the_same |= repeats & (abs(peak - mirrored[line]) < abs(peak - stated[line]))
        return np.where(is_reversed & covers_the_same, mirrored, stated)

    def _readout(self, place: int, number: int, stored: Array | None, center_s: float) -> Samples:
        head = self.heads[number]
        count, center = int(head["number_of_samples"]), int(self._echo_samples[number])
        steps = np.arange(count)
        points = np.zeros((count, 3))
        for axis in (1, 2):
            if self._encoded.size[axis] > 1:
                step = int(head["idx"][f"kspace_encode_step_{axis}"]) - self._centers[axis]
                points[:, axis] = step / self._encoded.field_m[axis]
        if stored is not None:
            points[:, : self._stored_axes] = stored.reshape(count, -1)[:, : self._stored_axes]
        else:
            is_reversed = int(head["flags"]) >> (self._library.ACQ_IS_REVERSE - 1) & 1
            points[:, 0] = (center - steps if is_reversed else steps - center) / self._encoded.field_m[0]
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
        if noise.shape[1] <= self.coils or not noise.any():
            return None
        # Noise power grows with the bandwidth, and noise scans often have another.
        dwell_s = float(np.median(self.heads["sample_time_us"][numbers])) / 1e6
        scale = dwell_s / self.dwell_s if dwell_s > 0 and self.dwell_s > 0 else 1.0
        return np.asarray(scale * noise @ noise.conj().T / noise.shape[1])
