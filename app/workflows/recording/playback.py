"""Reconstruct a recording whose settings changed while it was made."""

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
    """Reconstruct each span with its own settings. `sink` gets one snapshot for each frame, in order."""
    for span in spans:
        # Fill a new pipeline with the preceding sweep, as the live loop does.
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
