"""Joins the regulator of the drive coils to an NI card's stream, whose outputs are written ahead."""

import math
from collections import deque

import numpy as np

from recon.core.arrays import Array
from recon.core.frame import DriveReading
from recon.scanner import Scanner
from scanner_drivers.coils.regulator import Regulator
from scanner_drivers.coils.sensing import Sensed
from scanner_drivers.coils.targets import drive_targets
from scanner_drivers.ni.inputs import Inputs
from scanner_drivers.ni.options import CardOptions
from scanner_drivers.ni.player import OutputStream


class CardCoils:
    """The regulator, and which volts it had the card play when. Sense inputs follow the receive channels."""

    def __init__(self, settings: CardOptions, scanner: Scanner) -> None:
        self._settings, self._scanner = settings, scanner
        self.regulator = Regulator(settings, scanner)
        self._settling = settings.regulation.settle_s * scanner.sample_rate_hz
        self._changes: deque[tuple[float, Array]] = deque()
        """(first sample, volts), from the one in force on."""

    def allow_for_skew(self, skew_s: float) -> None:
        """Start the regulator afresh, knowing that an input which is sampled late seems to lead."""
        targets, coils = drive_targets(self._scanner.trajectory), []
        for coil in self.regulator.coils:
            (given,) = (one for one in self._settings.drive_coils if one.field == coil.field)
            if given.sense:
                place = self._scanner.receiver.channels + self.regulator.sense_inputs.index(given.sense.input)
                lead_rad = math.tau * targets[coil.field][0] * place * skew_s
                given = given.replace(sense=given.sense.replace(phase_rad=given.sense.phase_rad + lead_rad))
            coils.append(given)
        self.regulator = Regulator(self._settings.replace(drive_coils=coils), self._scanner)

    def begin(self) -> Array:
        """Return the volts with which a scan begins."""
        self._changes = deque([(-math.inf, self.regulator.volts)])
        return self.regulator.volts

    def sensed(self, block: Array, first: int, inputs: Inputs) -> Sensed:
        """Convert the sense rows of a frame's (inputs, samples) counts, which begin at sample `first`."""
        rows = slice(self._scanner.receiver.channels, None)
        counts = block[rows]
        gains, offsets = (
            np.array(one[rows], np.float32)[:, None] for one in (inputs.volts_per_count, inputs.offset_volts)
        )
        clipped = (counts.max(axis=1) >= inputs.top_count) | (counts.min(axis=1) <= -inputs.top_count)
        return Sensed(counts * gains + offsets, first / self._scanner.sample_rate_hz, clipped.tolist())

    def follow(self, block: Array, first: int, inputs: Inputs, player: OutputStream) -> DriveReading:
        """Measure a frame's fields, and pass any correction to the player."""
        changes, regulator = self._changes, self.regulator
        while len(changes) > 1 and changes[1][0] < first + self._scanner.samples:
            changes.popleft()
        since, applied_v = changes[0]
        if first < since + self._settling:
            applied_v = applied_v.copy()  # The regulator corrects nothing by volts that are not its own.
        sensed = self.sensed(block, first, inputs) if regulator.sense_inputs else None
        reading = regulator.observe(sensed, applied_v)
        if regulator.correct(reading):
            changes.append((player.change_coils(regulator.volts), regulator.volts))
        return reading
