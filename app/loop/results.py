"""The results that the loop's threads pass to one another and to the display."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from config import Settings
from recon.core.arrays import Image
from recon.core.drift import Drift
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.methods.pipeline import Diagnostics, Pipeline, View


@dataclass(frozen=True, eq=False)
class Prepared:
    """A pipeline, with the settings that it was built from."""

    settings: Settings
    pipeline: Pipeline


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A reconstructed image with its frame, settings and timings. Its arrays are never overwritten.

    Times are in seconds on the clock of `time.perf_counter`.

    Attributes
    ----------
    image : ndarray
        (z, y, x), with a leading axis if there are several tracers or echoes. It may be a view into a block
        of images, of up to 4 MB, so copy it if you keep only a few of many.
    grid : Grid
        The positions of the voxels.
    frame : Frame
        The newest frame that went into the image.
    settings : Settings
        The settings that it was reconstructed with.
    diagnostics : Diagnostics
        What the method reports about its preparation, such as singular values.
    finished_s : float
        When the image was complete.
    """

    image: Image
    grid: Grid
    frame: Frame
    settings: Settings
    diagnostics: Diagnostics
    stages_s: Mapping[str, float]
    """The seconds spent waiting in the queue, and then in each stage of the pipeline.
    Frames that were reconstructed as one block have equal shares of its stages."""
    finished_s: float
    pressed_s: float | None = None
    """When the run was requested. Only its first image has this."""
    is_redo: bool = False
    """Whether this is the last frame, reconstructed again because the settings changed."""
    views: Mapping[str, View] = field(default_factory=dict)
    """The method's intermediate images by name. They may be a few frames older than `image`."""
    previous_frame: Frame | None = None
    """The frame just before this one, if none was lost or skipped between them."""
    drift: Drift | None = None
    """The drift of the drives' phases. About five snapshots a second have a reading."""

    @property
    def has_image(self) -> bool:
        """False if this holds only a frame. Signal sinks get such a snapshot, and image sinks never do."""
        return self.image.size > 0


FrameSink = Callable[[Frame, Settings], None]
"""Gets every frame, backgrounds too, with its settings. It must not block the acquisition thread."""
ImageSink = Callable[[Snapshot], None]
"""Gets every image, on the reconstruction thread. An exception ends the run."""
