"""A run with no window: progress on the terminal, and a report at the end."""

import gc
import json
import time
from pathlib import Path
from typing import Any

from app.loop import Phase, Runner
from recon.core.progress import Progress
from recon.files.outputs import atomic_output


def run_to_end(runner: Runner, frames: int | None, progress: Progress, label: str = "Imaging") -> None:
    """Raises what ended the run, if that was a fault."""
    runner.start(frames)
    frozen = False
    while not runner.wait(0.2):
        status = runner.status
        if status.progress:
            progress(*status.progress)
        elif status.phase is Phase.IMAGING:
            if not frozen:
                # A full collection over all the libraries' objects would stall a frame or two.
                gc.freeze()
                frozen = True
            done = runner.tally.reconstructed if runner.settings.makes_image else runner.tally.acquired
            progress(label, done.count / frames if frames else 0.0)
    gc.unfreeze()
    if runner.status.error:
        raise runner.status.error


def take_background(runner: Runner, frames: int | None, progress: Progress) -> None:
    """Returns once the pipeline is ready too, so that imaging can follow at once."""
    runner.take_background(frames)
    while not runner.wait(0.2):
        progress("Taking the background", 0.0)
    if runner.status.error:
        raise runner.status.error
    while preparing := runner.status.progress:
        progress(*preparing)
        time.sleep(0.05)
    if runner.status.refusal:
        raise runner.status.refusal


def write_report(path: Path, report: dict[str, Any]) -> None:
    with atomic_output(path) as unfinished:
        unfinished.write_text(json.dumps(report, indent=2) + "\n", "utf-8")


def summary(report: dict[str, Any]) -> str:
    text = (
        f"{report['frames_acquired']} frame{'s' * (report['frames_acquired'] != 1)} acquired, "
        f"{report['frames_reconstructed']} reconstructed, "
        f"{report['frames_recorded']} recorded, {report['frames_lost']} lost."
    )
    if report["frames_reconstructed"] > 1:
        latency = report["latency_ms"]
        text += (
            f" {report['fps']:.1f} frames/s; latency {latency['p50']:.2f} ms (p99 {latency['p99']:.2f} ms)."
        )
    if report["frames_clipped"]:
        text += f" The ADC clipped in {report['frames_clipped']} frames: lower the receiver's gain."
    return text
