"""What `fieldfree` does where no window can open: a few seconds of imaging, and a picture."""

import itertools
import os
from contextlib import suppress
from pathlib import Path

from app.loop import Runner
from app.terminal import progress_display, say
from app.workflows.folders import home_folder
from app.workflows.headless import run_to_end
from recon.files import open_image_writer

_DURATION_S = 3.0
_MOST_FRAMES = 300


def _free_name() -> Path:
    folder = Path.cwd() if os.access(Path.cwd(), os.W_OK) else home_folder()
    names = (f"fieldfree-demo{f'-{number}' if number > 1 else ''}.png" for number in itertools.count(1))
    return next(folder / name for name in names if not os.path.lexists(folder / name))


def run_demo(runner: Runner, frames: int | None, picture: Path | None) -> None:
    scanner = runner.settings.scanner
    fitting = len(runner.replay.frames) if runner.replay else round(_DURATION_S / scanner.interval_s)
    with progress_display() as progress, suppress(KeyboardInterrupt):
        run_to_end(runner, frames or max(scanner.trajectory.steps, min(fitting, _MOST_FRAMES)), progress)
    if snapshot := runner.latest:
        picture = picture or _free_name()
        with open_image_writer(picture, snapshot.grid, scanner=scanner) as writer:
            writer.write(snapshot.image)
        say(f"The last image is in {picture}.")
