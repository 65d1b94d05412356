"""Capture and average the frames of one calibration position."""

import time

from app.loop import Runner
from recon.calibration.averaging import Averager
from recon.calibration.settings import CalibrationSettings
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.files.calibration_journal import Entry
from recon.files.monitoring import Monitored, mean_monitored, monitored
from recon.scanner import Scanner
from recon.spectrum.band import Band
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.robot.protocol import Check

_MOST_RUNS = 10


def check_clipping(frames: int, settings: CalibrationSettings) -> None:
    """Raise `InputError` if the ADC clipped in any frames, unless that is allowed."""
    if frames and not settings.allow_clipping:
        raise InputError(
            f"The ADC clipped in {frames} frames, which would spoil the matrix. Widen its range "
            "or use a smaller sample; or set calibration.allow_clipping."
        )


class Sampler:
    """Turns a connected runner's frames into the records of a journal. The drive is on only in `measure`."""

    def __init__(self, runner: Runner, band: Band, check: Check) -> None:
        self._runner, self._band, self._check = runner, band, check
        self._scanner: Scanner | None = None
        self._averager: Averager
        self._clipped = 0
        self._monitored: list[Monitored] = []

    def measure(self, voxel: int, visit: int) -> tuple[Entry, Array]:
        """Average `calibration.averages` frames for each step of the sweep. Lost frames are taken again."""
        settings, tally = self._runner.settings, self._runner.tally
        # The device may have other gains after a reconnection, and overheating leaves a position half done.
        if settings.scanner != self._scanner or self._averager.counts.any():
            self._scanner = settings.scanner
            self._averager = Averager(self._scanner, self._band, settings.recon.corrections.trigger_shift_s)
        counts, wanted = self._averager.counts, settings.calibration.averages
        began_s, lost_before, self._clipped = time.time(), tally.lost, 0
        self._monitored = []
        for _ in range(_MOST_RUNS):
            if (missing := int(wanted - counts.min()) * len(counts)) <= 0:
                break
            self._runner.capture(missing, self._add, self._check)
        if counts.min() < wanted:
            raise DigitizerError(
                Fault.BAD_DATA, "One slice of the sweep keeps getting lost. Scan more slowly."
            )
        check_clipping(self._clipped, settings.calibration)
        middle_s = (began_s + time.time()) / 2
        frames, lost = int(counts.sum()), tally.lost - lost_before
        entry = Entry(voxel, visit, middle_s, frames, self._clipped, lost, mean_monitored(self._monitored))
        return entry, self._averager.take()

    def _add(self, frame: Frame) -> None:
        self._averager.add(frame)
        self._monitored.append(monitored(frame))
        self._clipped += frame.is_clipped
