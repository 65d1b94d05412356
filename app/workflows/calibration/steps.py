"""Plan a calibration and recover its matrix. The command line and the dialog share these steps."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from app.workflows.cluster import share
from config import Settings
from recon.calibration.components import Components
from recon.calibration.plan import Method, Plan, plan_calibration
from recon.calibration.recovery import Quality, Recovery, do_job
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.progress import Progress
from recon.files import open_calibration
from recon.files.outputs import check_output
from recon.files.pattern_file import read_pattern
from recon.files.raw_data import spare_raw_data


@contextmanager
def open_components(
    path: Path, settings: Settings | None = None, low_hz: float | None = None, high_hz: float | None = None
) -> Iterator[Components]:
    """Open a system matrix's components in a band. `settings` describe files that lack a header."""
    layout, scanner = (settings.recon.files, settings.scanner) if settings else (None, None)
    with open_calibration(path, layout, scanner) as scan:
        yield Components(scan, low_hz, high_hz)


def make_plan(
    settings: Settings,
    method: Method,
    like: Path | None = None,
    pattern: Path | None = None,
    samples: int | None = None,
) -> Plan:
    """Plan a calibration, on the grid of the matrix `like` and at the positions of `pattern` if given."""
    grid = None
    if like is not None:
        with open_components(like, settings) as matrix:
            grid = matrix.grid
    plan = plan_calibration(method, settings.scanner, settings.recon, settings.calibration, grid)
    if pattern is not None:
        return replace(plan, voxels=read_pattern(pattern, plan.grid, samples))
    if samples is not None:
        raise InputError("--samples takes the first positions of a pattern. Give --pattern as well.")
    return plan


def recover_matrix(
    matrix: Components,
    pattern: Array | None,
    output: Path,
    settings: Settings,
    progress: Progress,
    scheduler: str | None = None,
    inputs: Iterable[Path] = (),
) -> Quality | None:
    """Recover the unmeasured positions, and write the whole matrix.

    With a `pattern`, a whole matrix is undersampled first, and the quality of its recovery is returned.
    """
    inputs = (matrix.scan.path, *inputs)
    check_output(output, inputs)
    spare_raw_data(output, is_matrix=True)
    recovery = Recovery(matrix, pattern, settings.calibration.recovery, progress)
    label = f"Recovering {len(matrix.rows):,} components"
    with closing(share(do_job, recovery.jobs(), recovery.job_count, label, progress, scheduler)) as results:
        return recovery.write(results, output, inputs)


def quality_text(quality: Quality | None, settings: Settings) -> str:
    least = settings.calibration.recovery.report_snr
    if quality is None:
        return f"No component has an SNR above {least:g}, so there is no NRMSD or SSIM. Lower --snr."
    return (
        f"NRMSD {quality.nrmsd * 100:.2f} %, SSIM {quality.ssim:.3f}: "
        f"means over {quality.components:,} components with an SNR above {least:g}."
    )
