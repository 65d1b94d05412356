"""Matrices that need no robot: from the Langevin model, or from a spectrometer's offset fields."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from recon.calibration.components import STRONGEST_SNR, Components
from recon.calibration.plan import Plan
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.progress import Progress, silent
from recon.files.encodings import acquisition_of
from recon.files.field_map import with_measured_fields
from recon.files.matching import check_same_scanner
from recon.files.mdf.matrix_writing import BLOCK_VALUES, matrix_output, stored_rows
from recon.matrix.settings import MatrixSettings
from recon.methods.systems.simulated import SimulatedColumns

_SAME_FIELD_T = 1e-6
_BATCH = 32


def model_columns(plan: Plan) -> SimulatedColumns:
    """Return the simulated columns of a plan's scanner and grid.

    A field-free point's alignment goes into them, as it would into measured ones. A line's is applied later.
    """
    scanner = plan.scanner if plan.has_offsets else plan.scanner.as_built
    return SimulatedColumns(with_measured_fields(scanner), MatrixSettings(), plan.grid)


def write_model(
    plan: Plan, path: Path, progress: Progress, settings_text: str = "", inputs: Iterable[Path] = ()
) -> None:
    """Simulate a system matrix with the Langevin model, and write it as MDF."""
    columns = model_columns(plan)
    layout = plan.layout(settings_text=settings_text, is_simulation=True, notes="Langevin model.")
    rows, steps = stored_rows(plan.scanner, layout.bins), plan.scanner.trajectory.steps
    power, count = np.zeros(len(rows)), max(1, BLOCK_VALUES // (len(rows) * steps))
    # The scanner as built counts volts with each channel's aligned sign and gain. Frames on file do not.
    gains = (plan.scanner.receiver.gains / columns.scanner.receiver.gains)[rows.channels, None]
    with matrix_output(path, layout, inputs) as writer:
        for start in range(0, len(layout.voxels), count):
            voxels = layout.voxels[start : start + count]
            values = np.empty((len(rows), len(voxels), steps), np.complex64)
            for first in range(0, len(voxels), _BATCH):
                progress("Simulating the matrix", (start + first) / len(layout.voxels))
                some = slice(first, first + _BATCH)
                for step in range(steps):
                    values[:, some, step] = gains * columns.spectra(rows, voxels[some], silent, step)
            writer.write_frames(start * steps, values.reshape(len(rows), -1))
            power += np.square(np.abs(values), dtype=float).sum(axis=(1, 2))
        writer.write_snr(STRONGEST_SNR * np.sqrt(power / (power.max() or 1.0)))


def write_hybrid(
    plan: Plan, spectrometer: Components, path: Path, progress: Progress, inputs: Iterable[Path] = ()
) -> None:
    """Write a hybrid matrix by cubic interpolation of spectrometer data at each voxel's selection field."""
    scan, offsets = spectrometer.scan, spectrometer.calibration.offset_fields
    if offsets is None:
        raise InputError(f"{scan.path} has no /calibration/offsetFields. Choose a hybrid calibration.")
    spectrometer.require_whole("a hybrid matrix")
    assert plan.offset_fields is not None
    # A spectrometer's gradient, if it names one, is not the scanner's.
    scan.acquisition = replace(scan.acquisition, gradient=None)
    check_same_scanner(plan.scanner, scan)
    facts = acquisition_of(plan.scanner)
    focus = [
        np.zeros(3) if side.offset_fields is None else side.offset_fields[0, 0]
        for side in (facts, scan.acquisition)
    ]
    wanted = (plan.offset_fields + focus[0] - focus[1]).reshape(*plan.grid.shape, 3)
    order, x, y, z = _interpolation(
        scan.path, offsets, [wanted[0, 0, :, 0], wanted[0, :, 0, 1], wanted[:, 0, 0, 2]]
    )
    layout = spectrometer.layout(
        f"Interpolated from the offset fields of {scan.path.name}.", plan.grid.voxels
    )
    receiver = scan.scanner.receiver.replace(axes=scan.scanner.receiver.axes or plan.scanner.receiver.axes)
    scanner = scan.scanner.replace(
        trajectory=plan.scanner.trajectory, trigger_s=plan.scanner.trigger_s, receiver=receiver
    )
    layout = replace(
        layout,
        scanner=scanner,
        grid=plan.grid,
        method="hybrid",
        offset_fields=plan.offset_fields,
        header={**layout.header, "acquisition": None, "settings_text": ""},
    )
    with matrix_output(path, layout, (scan.path, *inputs)) as writer:
        if spectrometer.has_snr:
            writer.write_snr(spectrometer.snr(progress))
        for block in spectrometer.blocks(plan.grid.voxels):
            progress("Interpolating", block.start / len(spectrometer.rows))
            rows = spectrometer.rows[block]
            lattice = spectrometer.values(rows)[:, 0, order].reshape(-1, z.shape[1], y.shape[1], x.shape[1])
            values = np.einsum("rkji,xi,yj,zk->rzyx", lattice, x, y, z, optimize=True).reshape(len(rows), -1)
            writer.write_rows(block.start, np.hstack([values, spectrometer.backgrounds(rows)]))


def _interpolation(path: Path, offsets: Array, wanted: list[Array]) -> tuple[Array, ...]:
    """Return the order that sorts the offsets onto their grid, and (wanted, measured) weights for x, y, z."""
    from scipy.interpolate import make_interp_spline

    keys = np.round(offsets / _SAME_FIELD_T)
    knots = [np.sort(offsets[np.unique(keys[:, n], return_index=True)[1], n]) for n in range(3)]
    if not len(np.unique(keys, axis=0)) == len(keys) == np.prod([len(fields) for fields in knots]):
        raise InputError(f"The offset fields of {path} form no grid. Measure every combination, once.")
    weights = []
    for axis, fields, needed in zip("xyz", knots, wanted, strict=True):
        if needed.min() < fields[0] - _SAME_FIELD_T or needed.max() > fields[-1] + _SAME_FIELD_T:
            raise InputError(
                f"Along {axis} the grid needs offsets from {needed.min() * 1e3:.4g} to "
                f"{needed.max() * 1e3:.4g} mT, and {path} has {fields[0] * 1e3:.4g} to "
                f"{fields[-1] * 1e3:.4g} mT. Shrink calibration.extent_m."
            )
        spline = make_interp_spline(fields, np.eye(len(fields)), min(3, len(fields) - 1))
        weights.append(spline(needed).astype(np.float32))
    return np.lexsort(keys.T), *weights
