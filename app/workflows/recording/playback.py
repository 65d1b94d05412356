"""Reconstruct a recording whose settings changed while it was made."""

import logging
from collections.abc import Sequence
from functools import partial

from app.loop import Runner, Snapshot
from app.loop.results import ImageSink
from app.workflows.headless import run_to_end
from config.scans import Span
from recon.core.errors import InputError
from recon.core.progress import Progress
from recon.methods.registry import methods, methods_for
from scanner_drivers.replay import Replay


def reconstruct_spans(
    replay: Replay, spans: Sequence[Span], sink: ImageSink, progress: Progress, label: str = "Reconstructing"
) -> None:
    """Reconstruct each span with its own settings. `sink` gets the snapshot of each image, in order."""
    for span in _with_images(replay, spans):
        replay.steps = steps = span.settings.scanner.trajectory.steps
        if not (places := replay.places(span.frames)):
            continue
        # Fill a new pipeline with the preceding sweep, as the live loop does.
        lead = min(places.start, steps if steps > 1 else 0)
        replay.position = places.start - lead

        def report(text: str, done: float, frames: range = places) -> None:
            overall = (frames.start + done * len(frames)) / len(replay.frames)
            progress(text, overall if text == label else done)

        with Runner(span.settings, replay) as runner:
            runner.add_image_sink(partial(_pass_on, runner, lead, sink))
            run_to_end(runner, lead + len(places), report, label)


def _with_images(replay: Replay, spans: Sequence[Span]) -> list[Span]:
    """Leave out, with a warning, the frames that were recorded as signals only. Refuse if all were."""
    imaged = [span for span in spans if span.settings.makes_image]
    if spans and not imaged:
        settings = spans[0].settings
        if settings.scanner.trajectory.encoding == "spectrometer":
            raise InputError(
                f"{replay.scan.path} is a spectrometer's, and gives no image. For its tables, run: "
                f'fieldfree recon "{replay.scan.path}" --method spectrometer -o harmonics.csv'
            )
        is_known = settings.scanner.trajectory.kind != "unknown"
        others = [name for name in methods_for(settings.scanner) if methods()[name].makes_image]
        raise InputError(
            f"The method for {replay.scan.path} is '{settings.recon.method}', which makes no image. Choose "
            f"another with --method ({', '.join(others)})"
            + ("" if is_known else ", and describe the fields with --config or give --system-matrix")
            + f'. To see the signals, run: fieldfree gui --replay "{replay.scan.path}" --method none'
        )
    if left_out := sum(len(span.frames) for span in spans if not span.settings.makes_image):
        logging.getLogger(__name__).warning(
            "%d frames of %s were recorded as signals only, and get no image. Give --method to image all.",
            left_out,
            replay.scan.path,
        )
    return imaged


def _pass_on(runner: Runner, lead: int, sink: ImageSink, snapshot: Snapshot) -> None:
    if runner.tally.reconstructed.count > lead and not snapshot.is_redo and Replay.ends_image(snapshot.frame):
        sink(snapshot)
