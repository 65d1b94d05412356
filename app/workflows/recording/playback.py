"""A scan's images under settings that change along it, as they did while it was recorded."""

from collections.abc import Sequence
from functools import partial

from app.loop import Runner, Snapshot
from app.loop.results import ImageSink
from app.workflows.headless import run_to_end
from config.scans import Span
from recon.core.progress import Progress
from scanner_drivers.replay import Replay


def reconstruct_spans(
    replay: Replay, spans: Sequence[Span], sink: ImageSink, progress: Progress, label: str = "Reconstructing"
) -> None:
    """The sink gets one snapshot for each frame of the spans, in order."""
    for span in spans:
        # The live loop starts a new pipeline off with the last sweep.
        steps = span.settings.scanner.trajectory.steps
        lead = min(span.frames.start, steps if steps > 1 else 0)
        replay.position = span.frames.start - lead

        def report(text: str, done: float, frames: range = span.frames) -> None:
            overall = (frames.start + done * len(frames)) / len(replay.frames)
            progress(text, overall if text == label else done)

        with Runner(span.settings, replay) as runner:
            runner.add_image_sink(partial(_pass_on, runner, lead, sink))
            run_to_end(runner, lead + len(span.frames), report, label)


def _pass_on(runner: Runner, lead: int, sink: ImageSink, snapshot: Snapshot) -> None:
    if runner.tally.reconstructed.count > lead and not snapshot.is_redo:
        sink(snapshot)
