"""Open files for replay in the window, working out which is the scan and which the matrix."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from config import Settings
from config.documents import Document, as_document
from config.scans import open_with_settings
from recon.core.errors import InputError
from recon.files import open_scan
from recon.files.formats import find_format
from scanner_drivers.replay import Replay

_DESCRIBE_THEMSELVES = ("MDF", "Bruker folders", "ISMRMRD")


def is_matrix(path: Path) -> bool:
    with suppress(InputError), open_scan(path) as scan:
        return scan.calibration is not None
    return False


def sort_out(paths: Sequence[Path]) -> tuple[Path | None, Path | None]:
    """Return the scan and the system matrix among these files. Either may be None."""
    matrices = [path for path in paths if is_matrix(path)]
    scans = [path for path in paths if path not in matrices]
    if len(scans) > 1 or len(matrices) > 1:
        raise InputError(
            f"{len(paths)} files cannot be replayed at once. Take one scan, and at most one matrix."
        )
    return next(iter(scans), None), next(iter(matrices), None)


def needs_matrix(settings: Settings) -> bool:
    is_unknown = settings.scanner.trajectory.kind == "unknown"
    return is_unknown and not settings.recon.matrix.file and settings.makes_image


def open_replay(
    path: Path, present: Settings, matrix: Path | None = None, keeps_settings: bool = False
) -> tuple[Settings, Replay]:
    """Open a paced replay and its settings. The caller closes `replay.scan`.

    A file of bare samples is taken to come from the scanner of the `present` settings.
    """
    own: Document = {}
    if keeps_settings or (path.exists() and _is_bare(path)):
        own = {name: table for name, table in as_document(present).items() if name in ("scanner", "recon")}
    chosen = {"recon.method": None, "recon.matrix.file": matrix} if matrix else {}
    scan, settings = open_with_settings(path, None, own, chosen)
    try:
        return settings.replace(recording=present.recording), Replay(scan, paced=True)
    except BaseException:
        scan.close()
        raise


def _is_bare(path: Path) -> bool:
    with suppress(InputError):
        return find_format(path).name not in _DESCRIBE_THEMSELVES
    return False
