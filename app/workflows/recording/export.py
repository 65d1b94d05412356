"""Export the window's images to files."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import config
from app.loop import Snapshot
from app.workflows.recording.playback import reconstruct_spans
from config import Settings
from config.scans import Span, open_again
from recon.core.arrays import Array
from recon.core.progress import Progress
from recon.files import Scan, open_image_writer
from recon.files.images.writer import Colouring, ImageWriter
from recon.files.images.writing import check_image_output, frame_interval_s
from scanner_drivers.frame_choice import FrameChoice
from scanner_drivers.replay import Replay


def _writer(path: Path, snapshot: Snapshot, source: Scan | None, stride: int = 1) -> ImageWriter:
    settings = snapshot.settings
    return open_image_writer(
        path,
        snapshot.grid,
        scanner=settings.scanner,
        settings_text=config.dumps(settings),
        interval_s=stride * frame_interval_s(settings.scanner, source),
        inputs=settings.input_files,
        source=source,
    )


def export_image(
    path: Path, snapshot: Snapshot, source: Scan | None, shown: Array, colouring: Colouring
) -> Sequence[Path]:
    """Write one image, and return the files that were made.

    A picture gets `shown`, the (layers, z, y, x) on the screen. Other formats get the plain values.
    """
    with _writer(path, snapshot, source) as writer:
        writer.colouring = colouring
        writer.write(shown if path.suffix.lower() in (".png", ".gif") else snapshot.image)
    return writer.paths


def export_scan(
    path: Path,
    scan_path: Path,
    settings: Settings,
    progress: Progress,
    colouring: Colouring | None = None,
    choice: FrameChoice | None = None,
) -> Sequence[Path]:
    """Reconstruct and write a scan's chosen frames. It is opened again, so that its replay can go on."""
    check_image_output(path, [scan_path, *settings.input_files])
    writers: list[ImageWriter] = []
    with open_again(scan_path, settings) as scan, ExitStack() as stack:

        def write(snapshot: Snapshot) -> None:
            if not writers:
                writers.append(stack.enter_context(_writer(path, snapshot, scan, replay.stride)))
                writers[0].colouring = colouring
            writers[0].write(snapshot.image)

        replay, frames = Replay(scan, choice=choice), range(int((~scan.is_background).sum()))
        reconstruct_spans(replay, [Span(frames, settings)], write, progress, "Exporting")
    return writers[0].paths
