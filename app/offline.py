"""Stored scans to image files, through the same loop as live frames."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import config
from app.commands.options import Request
from app.headless import run_to_end
from app.loop import Runner, Snapshot
from recon.errors import InputError
from recon.files import Scan, open_image_writer
from recon.files.images.writing import ImageWriter, check_image_output
from recon.progress import Progress


class _Output(ExitStack):
    """Opens its file with the first image, which brings the grid."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self._first: Snapshot | None = None
        self._writer: ImageWriter | None = None
        self.count = 0

    def write(self, scan: Scan, snapshot: Snapshot) -> None:
        if self._first is None or self._writer is None:
            scanner, text = snapshot.settings.scanner, config.dumps(snapshot.settings)
            opened = open_image_writer(
                self._path, snapshot.grid, scanner=scanner, settings_text=text, source=scan
            )
            self._first, self._writer = snapshot, self.enter_context(opened)
        if snapshot.grid != self._first.grid:
            raise InputError(
                f"{scan.path} gives images on another grid than those before. Reconstruct it apart."
            )
        self._writer.write(snapshot.image)
        self.count += 1


def reconstruct_scans(request: Request, scans: Sequence[Path], path: Path, progress: Progress) -> int:
    """One image for each foreground frame, of one scan after the other. Gives how many."""
    check_image_output(path, scans)
    with _Output(path) as output:
        for scan in scans:
            with request.opened(scan) as (settings, replay):
                assert replay is not None
                check_image_output(path, request.inputs(settings))
                with Runner(settings, replay) as runner:
                    runner.add_image_sink(partial(output.write, replay.scan))
                    run_to_end(runner, len(replay.frames), progress, f"Reconstructing {scan.name}")
    return output.count
