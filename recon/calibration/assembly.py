"""Write a calibration's journal as an MDF file, with drift correction and SNR."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from recon.calibration.plan import Plan
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.core.progress import Progress
from recon.files.calibration_journal import BACKGROUND, Journal
from recon.files.encodings import acquisition_of
from recon.files.mdf.matrix_writing import BLOCK_VALUES, matrix_output
from recon.scanner import Scanner
from recon.spectrum.band import Band


def describe_plan(plan: Plan) -> dict[str, Any]:
    """Serialise a plan for a journal's header, so that the file can be written without the configuration."""
    return {
        "method": plan.method,
        "scanner": plan.scanner.model_dump(mode="json"),
        "grid": asdict(plan.grid),
        "band": asdict(plan.band),
        "pattern": np.sort(plan.voxels).tolist(),
    }


def _plan_of(header: dict[str, Any], voxels: Iterable[int]) -> Plan:
    grid = Grid(*(tuple(values) for values in header["grid"].values()))
    scanner, band = Scanner.model_validate(header["scanner"]), Band(**header["band"])
    return Plan(header["method"], scanner, grid, np.array(sorted(voxels)), band, header["method"] == "hybrid")


class _Backgrounds:
    """The background over time: each visit's mean, interpolated linearly between visits to follow drift."""

    def __init__(self, journal: Journal) -> None:
        visits: dict[int, list[int]] = {}
        for index, entry in enumerate(journal.entries):
            if entry.voxel == BACKGROUND:
                visits.setdefault(entry.visit, []).append(index)
        self._journal, self.visits = journal, list(visits.values())
        self._times_s = [np.mean([journal.entries[n].time_s for n in visit]) for visit in self.visits]
        self._firsts = [visit[0] for visit in self.visits]
        self._mean = lru_cache(maxsize=4)(self._read_mean)

    def _read_mean(self, visit: int) -> Array:
        return np.asarray(np.mean([self._journal.spectra(index) for index in self.visits[visit]], axis=0))

    def at(self, index: int) -> Array:
        # Find the neighbours by record order, which holds even if the clock was changed meanwhile.
        after = int(np.searchsorted(self._firsts, index))
        before, after = max(after - 1, 0), min(after, len(self.visits) - 1)
        span_s = self._times_s[after] - self._times_s[before]
        elapsed_s = self._journal.entries[index].time_s - self._times_s[before]
        share = float(np.clip(elapsed_s / span_s, 0, 1)) if span_s > 0 else 0.5
        return (1 - share) * self._mean(before) + share * self._mean(after)

    def noise(self) -> Array | None:
        """Return each row's standard deviation within visits, which leaves the drift out."""
        squares, freedom = 0.0, sum(len(visit) - 1 for visit in self.visits)
        for number, visit in enumerate(self.visits):
            for index in visit:
                deviations = np.abs(self._journal.spectra(index) - self._mean(number))
                squares += np.square(deviations, dtype=float).mean(axis=1)
        return np.sqrt(np.asarray(squares) / freedom) if freedom else None


def write_measured(journal: Journal, path: Path, progress: Progress, inputs: Iterable[Path] = ()) -> None:
    """Write the positions measured so far as a background-corrected MDF calibration."""
    entries, header, backgrounds = journal.entries, journal.header, _Backgrounds(journal)
    if not journal.measured or not backgrounds.visits:
        raise InputError(f"{journal.path} holds no position with a background yet. Measure first.")
    plan = _plan_of(header, journal.measured)
    latest = {entry.voxel: index for index, entry in enumerate(entries)}
    order = [latest[voxel] for voxel in plan.voxels] + [n for visit in backgrounds.visits for n in visit]
    rows, steps = header["shape"]
    clipped, lost = (sum(getattr(entry, name) for entry in entries) for name in ("clipped", "lost"))
    layout = plan.layout(
        settings_text=header["settings"],
        is_simulation=header["simulated"],
        start_s=entries[0].time_s,
        acquisition=replace(acquisition_of(plan.scanner), averages=header["averages"]),
        notes=f"{sum(entry.frames for entry in entries)} frames averaged, of which {clipped} clipped. "
        f"{lost} lost frames were taken again.",
    )
    layout = replace(
        layout,
        backgrounds=(len(order) - len(plan.voxels)) * steps,
        acquisition_order=(np.argsort(np.argsort(order))[:, None] * steps + np.arange(steps)).ravel(),
    )
    power, count = np.zeros(rows), max(1, BLOCK_VALUES // (rows * steps))
    with matrix_output(path, layout, (journal.path, *inputs)) as writer:
        for start in range(0, len(order), count):
            block = np.empty((len(order[start : start + count]), rows, steps), np.complex64)
            for place, index in enumerate(order[start : start + count]):
                progress(f"Writing {path.name}", (start + place) / len(order))
                block[place] = journal.spectra(index)
                if entries[index].voxel != BACKGROUND:
                    block[place] -= backgrounds.at(index)
                    power += np.square(np.abs(block[place]), dtype=float).mean(axis=1)
            writer.write_frames(start * steps, block.transpose(1, 0, 2).reshape(rows, -1))
        writer.write_monitored(
            [
                (place * steps, name, np.stack([values] * steps))
                for place, index in enumerate(order)
                for name, values in entries[index].monitored.items()
            ]
        )
        noise = backgrounds.noise()
        if noise is not None and noise.any():
            strengths = np.sqrt(power / len(plan.voxels))
            writer.write_snr(np.divide(strengths, noise, out=np.zeros(rows), where=noise > 0))
