"""Averaging, levels and the roadmap, applied to images for display.

Recordings are not affected.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from PySide6.QtCore import QObject, Signal

from app.loop import Snapshot
from app.window.model.colours import COLOUR_MAPS, SIGNED, Levels, Shading, extremes, layer_colours
from app.window.model.planes import Plane, as_layers
from config import Settings
from recon.core.arrays import Array
from recon.core.grid import Grid

ROADMAP_COLOUR, LIVE_COLOUR = "#68717e", "#ff6a00"
_ROADMAP_FLOOR = 0.35
_HEADROOM = 1.08
_MEMORY_S = 1.5
# Images wait for the next paint. A fast scanner makes dozens in that time, but small ones.
_LEAST_WAITING, _MOST_WAITING, _WAITING_BYTES = 32, 1024, 2**25


class Arrival(NamedTuple):
    """A snapshot without its frame, which may be megabytes."""

    image: Array
    grid: Grid
    settings: Settings
    time_s: float
    is_first: bool
    is_redo: bool

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Arrival":
        is_first = snapshot.pressed_s is not None
        return cls(
            snapshot.image, snapshot.grid, snapshot.settings, snapshot.finished_s, is_first, snapshot.is_redo
        )


class Average:
    """A moving average over the last images, kept as a running sum."""

    def __init__(self) -> None:
        self.wanted = 1
        self.images: deque[Array] = deque()
        self._sum: Array | None = None

    def clear(self) -> None:
        self.images.clear()
        self._sum = None

    def add(self, image: Array) -> Array:
        if self.wanted == 1:
            self.clear()
            return image
        if self._sum is None or self._sum.shape != image.shape:
            self.clear()
            self._sum = np.zeros(image.shape, np.promote_types(image.dtype, np.float64))
        self._sum += image
        self.images.append(image)
        while len(self.images) > self.wanted:
            self._sum -= self.images.popleft()
        mean: Array = np.multiply(
            self._sum, 1 / len(self.images), dtype=np.promote_types(image.dtype, np.float32)
        )
        return mean


class Tracker:
    """The automatic upper level. It rises at once and falls after 1.5 s, so the image does not flicker."""

    def __init__(self) -> None:
        self._peaks: deque[tuple[float, float]] = deque()
        self._level = 0.0

    def follow(self, peak: float, time_s: float) -> float:
        self._peaks.append((time_s, peak))
        while self._peaks[0][0] < time_s - _MEMORY_S:
            self._peaks.popleft()
        recent = max(value for _, value in self._peaks)
        if not 0.8 * self._level <= recent <= self._level:
            self._level = _HEADROOM * recent
        return self._level if self._level > 0 else 1.0


class Display(QObject):
    """Holds the image to draw, with its levels. It processes every image, also those that are not drawn."""

    changed = Signal()
    """There is something new to draw."""
    cleared = Signal()
    """There is no image any more."""
    options_changed = Signal()

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.snapshot: Snapshot | None = None
        self.layers: Array | None = None
        """(tracers, z, y, x), after averaging."""
        self.levels: Levels = (0.0, 1.0)
        self.extremes: Levels = (0.0, 0.0)
        self.tracks, self.signed, self.colour_map = True, False, COLOUR_MAPS[0]
        self.smooth: bool | None = None
        self.average = Average()
        self.roadmap: Array | None = None
        self.captures_roadmap = self.shows_roadmap = False
        self.observers: list[Callable[[Array, Arrival], None]] = []
        """Called with the layers of every image."""
        self._roadmap_level = 1.0
        self._tracker = Tracker()
        self._last: Arrival | None = None
        self._waiting: deque[Arrival] = deque(maxlen=_MOST_WAITING)

    def offer(self, snapshot: Snapshot) -> None:
        """Queue an image. This is the loop's image sink, called on the reconstruction thread."""
        self._waiting.append(Arrival.of(snapshot))
        if len(self._waiting) > max(_LEAST_WAITING, _WAITING_BYTES // snapshot.image.nbytes):
            with suppress(IndexError):  # The GUI thread may have taken them all meanwhile.
                self._waiting.popleft()

    def advance(self, snapshot: Snapshot) -> None:
        """Process the queued images up to this one, and make it the image to draw."""
        while self._waiting and self._waiting[0].time_s <= snapshot.finished_s:
            self._take(self._waiting.popleft())
        # The reconstruction thread may not have called `offer` for this one yet.
        self._take(Arrival.of(snapshot))
        self.snapshot = snapshot
        self._publish()

    def clear(self, keeps_roadmap: bool) -> None:
        """Forget the images of an earlier source."""
        self.snapshot = self.layers = None
        self._waiting.clear()
        self.average.clear()
        self._tracker = Tracker()
        if not keeps_roadmap:
            self.roadmap, self.shows_roadmap = None, self.captures_roadmap
            self.options_changed.emit()
        self.cleared.emit()

    def set_levels(self, levels: Levels) -> None:
        """Set the levels, and stop them from tracking the image."""
        self.levels = levels
        self.set_options(tracks=False)

    def fit_levels(self) -> None:
        """Fit the levels to the present image, and lock them."""
        self.set_levels(self._levels_up_to(self._peak if self._peak > 0 else 1.0))

    def set_options(self, **options: object) -> None:
        for name, value in options.items():
            setattr(self, name, value)
        if "signed" in options:
            self.levels = self._levels_up_to(max(map(abs, self.levels)))
        self._tracker = Tracker()
        self._publish()
        self.options_changed.emit()

    def capture_roadmap(self, capturing: bool) -> None:
        """Start or end the roadmap's capture, during which each voxel keeps its greatest value."""
        if capturing:
            self.roadmap = None if self.layers is None else self.layers.max(axis=0, keepdims=True)
        self._rate_roadmap()
        self.set_options(captures_roadmap=capturing, shows_roadmap=capturing or self.roadmap is not None)

    @property
    def live_colours(self) -> list[str]:
        """The colour map of each tracer, when no roadmap lies under them."""
        count = 1 if self.layers is None else len(self.layers)
        return layer_colours(count, SIGNED if self.signed else self.colour_map)

    def render(self, plane: Plane, index: int | None = None) -> tuple[list[Array], list[Shading]]:
        """The layers of one slice or of the projection, with their colours. The live ones come first."""
        volumes, shadings = self.shaded_volumes()
        return [plane.cut(volume[None], index)[0] for volume in volumes], shadings

    def shaded_volumes(self) -> tuple[list[Array], list[Shading]]:
        """What the screen shows: a (z, y, x) array for each tracer and the roadmap, with their colours."""
        assert self.layers is not None
        layers = list(self.layers)
        if self.roadmap is None or not self.shows_roadmap:
            return layers, [Shading(self.levels, colours) for colours in self.live_colours]
        # Added colours cannot show negative values. The floor hides tracer that is left in the blood.
        low, high = self.levels
        levels = (_ROADMAP_FLOOR * high if self.tracks else max(0.0, low)), high
        shadings = [Shading(levels, colours) for colours in layer_colours(len(layers), LIVE_COLOUR)]
        return [*layers, self.roadmap[0]], [*shadings, Shading((0, self._roadmap_level), ROADMAP_COLOUR)]

    @property
    def _peak(self) -> float:
        return max(map(abs, self.extremes)) if self.signed else self.extremes[1]

    def _levels_up_to(self, high: float) -> Levels:
        return -high if self.signed else 0.0, high

    def _take(self, arrival: Arrival) -> None:
        last = self._last
        if last and arrival.time_s <= last.time_s:
            return
        self._last = arrival
        if not last or arrival.is_first or arrival.is_redo or arrival.settings is not last.settings:
            self.average.clear()
            self._tracker = Tracker()
        if last and self.roadmap is not None and arrival.grid != last.grid:
            # It would show the vessels in the wrong place.
            self.roadmap, self.shows_roadmap = None, self.captures_roadmap
            self.options_changed.emit()
        self.layers = layers = as_layers(self.average.add(arrival.image))
        if self.captures_roadmap:
            brightest = layers.max(axis=0, keepdims=True)
            self.roadmap = (
                brightest if self.roadmap is None else np.fmax(self.roadmap, brightest, out=brightest)
            )
        for observer in self.observers:
            observer(layers, arrival)

    def _rate_roadmap(self) -> None:
        """Set the roadmap's level from the vessel's 70th percentile, so a bright catheter does not dim it."""
        if self.roadmap is not None:
            peak = extremes(self.roadmap)[1]
            some = self.roadmap.ravel()[:: 1 + self.roadmap.size // 10_000]
            vessel = some[some > 0.15 * peak]
            self._roadmap_level = float(np.percentile(vessel, 70)) if vessel.size else max(peak, 0) or 1.0

    def _publish(self) -> None:
        if self.layers is None or self.snapshot is None:
            return
        self.extremes = extremes(self.layers)
        if self.tracks:
            self.levels = self._levels_up_to(self._tracker.follow(self._peak, self.snapshot.finished_s))
        if self.captures_roadmap:
            self._rate_roadmap()
        self.changed.emit()
