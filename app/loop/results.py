"""What the loop's threads hand to one another and to the display."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from config import Settings
from recon.core.arrays import Image
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.methods.pipeline import Diagnostics, Pipeline, View


@dataclass(frozen=True, eq=False)
class Prepared:
    settings: Settings
    pipeline: Pipeline


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One image and all about it. Nothing in it is rewritten. Times are `time.perf_counter()`."""

    image: Image
    grid: Grid
    frame: Frame
    settings: Settings
    diagnostics: Diagnostics
    stages_s: Mapping[str, float]
    """From the frame's last byte on: the wait in the queue, then each step."""
    finished_s: float
    pressed_s: float | None = None
    """For the first frame of a run, when it was asked for."""
    is_redo: bool = False
    """Whether it is the last frame again, under new settings."""
    views: Mapping[str, View] = field(default_factory=dict)
    """The method's further pictures, which may be some frames older."""


FrameSink = Callable[[Frame, Settings], None]
"""Gets every frame, backgrounds too, with the settings in force. On the acquisition thread: never wait."""
ImageSink = Callable[[Snapshot], None]
"""Gets every image, on the reconstruction thread. An exception ends the run."""
