"""Warnings about [recon] settings that have no effect on this source of frames, whatever the method."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from config.settings import Settings
from recon.core.errors import InputError
from recon.files.formats import find_format
from recon.methods.registry import describe_unused, method_of

_log = logging.getLogger(__name__)


def warn_of_unused_by_source(
    settings: Settings, scans: Sequence[Path | None], is_offline: bool = False
) -> None:
    """Log each given setting that needs another source. `scans` are the files read, with None for no file."""
    options, files = settings.recon, [scan for scan in scans if scan]
    method = method_of(settings.scanner, options)
    usage = method.usage(settings.scanner, options) if method.suits(settings.scanner) else {}
    matrices = [options.matrix.file, *options.matrix.tracer_files, *options.patches.files]
    unused = {}
    for key in sorted(options.given_keys()):
        if key.startswith("files."):
            readers = (
                matrices
                if key.startswith("files.matrix_")
                else [*files, options.mri.reference_scan, *matrices]
            )
            if not any(path and _reads_layout(path, key) for path in readers):
                unused[key] = "it describes bare arrays (.npy, .mat, plain HDF5, CSV), and none is read"
        elif usage.get(key) != "":
            continue  # `prepare` gives this warning.
        elif key == "corrections.background_timing" and not files:
            unused[key] = "it picks among a file's background frames, and no file is replayed"
        elif key in ("solver.warm_start", "solver.time_share", "line.compare") and is_offline:
            unused[key] = "it applies to live imaging only"
    for warning in describe_unused(unused):
        _log.warning("%s", warning)


def warn_if_not_subtracted(settings: Settings, flag: str) -> None:
    """Log that a flag supplies a background which the settings do not subtract."""
    if not settings.recon.corrections.background:
        _log.warning("%s has no effect on the image: recon.corrections.background is off.", flag)


def _reads_layout(path: Path, key: str) -> bool:
    with suppress(InputError):
        name = find_format(path).name
        return key.endswith("background_frames") if name == ".trc" else ".npy" in name
    # The file is refused when it is opened, which says more than a warning would.
    return True
