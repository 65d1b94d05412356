"""Follows a catheter's tip through the images of a run, and keeps its track."""

import math
import threading
from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from app.loop import Runner, Snapshot
from app.workflows.images import FrameClock
from recon.core.arrays import Array, Vector3
from recon.core.markers import find_marker
from recon.files.raw_data import spare_raw_data
from recon.files.time_curves import write_time_curves
from recon.scanner import Scanner
from recon.scanner.trajectory import PointTrajectory
from recon.xspace.geometry import resolution_m
from scanner_drivers.digitizer import Origin

_COLUMNS = ("frame", "x_mm", "y_mm", "z_mm", "height")
_LEAST_RADIUS_M = 2e-3
_SIGHTINGS_TO_CONFIRM = 3


@dataclass(frozen=True, eq=False)
class TipReading:
    """What the tracker found in one image."""

    snapshot: Snapshot
    volume: Array
    """The real (z, y, x) image that was searched: magnitudes if complex, and all tracers summed."""
    position_m: Vector3 | None
    """In scanner coordinates. None if the tip is lost."""


def marker_radius_m(scanner: Scanner) -> Vector3:
    """Return how far a marker may reach along x, y and z: the scanner's resolution, but at least 2 mm."""
    trajectory = scanner.trajectory
    widths = resolution_m(scanner, trajectory) if isinstance(trajectory, PointTrajectory) else np.zeros(3)
    x, y, z = np.maximum(np.nan_to_num(widths, posinf=0), _LEAST_RADIUS_M).tolist()
    return x, y, z


class TipTracker:
    """Finds the tip in every image. Give `add` to `Runner.add_image_sink`; any thread may call the rest.

    Attributes
    ----------
    latest : TipReading or None
        The result for the newest image.
    observers : tuple of callable
        Each gets every `TipReading` on the reconstruction thread, and must not block.
    """

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._lock = threading.Lock()
        self.observers: tuple[Callable[[TipReading], None], ...] = ()
        self.latest: TipReading | None = None
        self._rows, self._clock = array("d"), FrameClock()
        self._sighted_m: Vector3 | None = None
        self._sightings = 0

    def add(self, snapshot: Snapshot) -> None:
        """Search an image, and add a row to the track unless its frame has one already."""
        image = np.abs(snapshot.image) if np.iscomplexobj(snapshot.image) else snapshot.image
        volume = image if image.ndim == 3 else image.reshape(-1, *snapshot.grid.shape).sum(axis=0)
        position_m, height = self._locate(snapshot, volume)
        reading, frame, replay = TipReading(snapshot, volume, position_m), snapshot.frame, self._runner.replay
        is_real = not replay.scan.is_simulation if replay else self._runner.status.origin is Origin.HARDWARE
        with self._lock:
            self.latest = reading
            if not snapshot.is_redo:
                stamp_s = frame.timestamp_s if is_real else None
                time_s = self._clock.advance(frame.number, stamp_s, snapshot.settings.scanner.interval_s)
                position_mm = [round(1e3 * along, 4) for along in position_m or (math.nan,) * 3]
                self._rows.extend([round(time_s, 6), frame.number, *position_mm, height])
        for observer in self.observers:
            observer(reading)

    def clear(self) -> None:
        """Forget the track. Its time starts at 0 again."""
        with self._lock:
            self._rows, self._clock, self.latest = array("d"), FrameClock(), None

    def track(self, last: int | None = None) -> Array:
        """Return the track, or its `last` rows.

        Returns
        -------
        ndarray
            (images, 6): time in seconds, frame number, x, y and z in millimetres, and the marker's height.
            The last four are NaN where the tip was lost.
        """
        width = 1 + len(_COLUMNS)
        with self._lock:
            rows = self._rows[-last * width if last else 0 :]
        return np.array(rows).reshape(-1, width)

    def save(self, path: Path, inputs: Iterable[Path] = ()) -> None:
        """Write the track as CSV, with empty cells where the tip was lost. It never replaces raw data."""
        spare_raw_data(path)
        times_s, *columns = self.track().T
        write_time_curves(path, times_s, dict(zip(_COLUMNS, columns, strict=True)), inputs)

    def _locate(self, snapshot: Snapshot, volume: Array) -> tuple[Vector3 | None, float]:
        """A doubtful peak counts only once it has kept its place or had no rival for some images."""
        radius_m, previous_m = marker_radius_m(snapshot.settings.scanner), self._sighted_m
        marker = find_marker(volume, snapshot.grid, radius_m, previous_m) if snapshot.grid.has_scale else None
        self._sighted_m = marker.position_m if marker else None
        if marker is None:
            return None, math.nan
        reach_m = np.maximum(np.divide(radius_m, 2), snapshot.grid.pitch_m)
        if previous_m is None or not (
            marker.is_unrivalled or np.linalg.norm(np.subtract(marker.position_m, previous_m) / reach_m) <= 1
        ):
            self._sightings = 0
        self._sightings += _SIGHTINGS_TO_CONFIRM if marker.is_certain else not snapshot.is_redo
        if self._sightings < _SIGHTINGS_TO_CONFIRM:
            return None, math.nan
        return marker.position_m, marker.height
