"""The driver: arm, confirm the trigger, read every channel, and cut frames from the records."""

import math
import time
from collections import deque
from contextlib import suppress

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.files.lecroy.record import Record
from recon.scanner import Scanner
from scanner_drivers.digitizer import Device, DigitizerError, Fault
from scanner_drivers.lecroy import preparation
from scanner_drivers.lecroy.conversation import Conversation
from scanner_drivers.lecroy.link import ScopeLink
from scanner_drivers.lecroy.options import LeCroyOptions
from scanner_drivers.lecroy.usbtmc import UsbLink
from scanner_drivers.lecroy.vicp import VicpLink
from scanner_drivers.waiting import Deadline, Interruption, not_open

EMULATOR_SERIAL = "EMULATOR"
_SPARE_POINTS = 64
_SPARE_BYTES = 4096


class LeCroyDigitizer:
    """A `read` that has begun a transfer finishes it, so it may outlast its timeout."""

    def __init__(self, settings: LeCroyOptions, scanner: Scanner) -> None:
        self._settings, self._scanner = settings, scanner
        self._inputs = settings.inputs(scanner)
        self._reply_bytes(preparation.seconds_per_division(scanner))  # Refuses before any connection.
        self._interruption = Interruption()
        self._scope: Conversation | None = None
        self._spaces: list[memoryview] = []
        self._gains: list[float] = []
        self._frames: deque[Frame] = deque()
        self._wanted: float = 0
        self._armed = False
        self._overdue = Deadline()
        self._last_record_s = 0.0
        self._last_frame_s: float | None = None
        self._number = -1

    def open(self) -> Device:
        settings, scanner = self._settings, self._scanner
        self._scope = scope = Conversation(self._connect(), self._interruption)
        name = preparation.identify(scope)
        reply_bytes = self._reply_bytes(preparation.set_up(scope, settings, scanner))
        self._spaces = [np.empty(reply_bytes, np.uint8).data for _ in self._inputs]
        records = self._trial_capture(scope)
        self._gains = [record.volts_per_count for record in records]
        self._last_record_s, self._last_frame_s, self._number = records[0].timestamp_s, None, -1
        if settings.segments > 1:
            scope.command(f"SEQ ON,{settings.segments}")
        return Device(
            name,
            volts_per_count=tuple(self._gains),
            offset_volts=tuple(record.offset_volts for record in records),
            simulated=name.endswith(EMULATOR_SERIAL),
        )

    def _reply_bytes(self, division_s: float) -> int:
        """The room that one channel's record needs at this time base."""
        points = preparation.screen_points(self._scanner, division_s) + _SPARE_POINTS
        size = self._settings.segments * (points * self._settings.bits // 8 + 16) + _SPARE_BYTES
        if size >= 10**9:
            raise InputError("An oscilloscope's record holds 1 GB at most. Lower digitizer.segments.")
        return size

    def _connect(self) -> ScopeLink:
        settings, check = self._settings, self._interruption.check
        if settings.host is not None:
            return VicpLink(settings.host, settings.port, settings.timeout_s, check)
        assert settings.resource is not None
        return UsbLink(settings.resource, settings.timeout_s, check)

    def _trial_capture(self, scope: Conversation) -> list[Record]:
        """Only a record tells the true gain, rate and length. Forcing one needs no running scanner."""
        scope.arm()
        scope.link.write("FRTR")
        if not scope.has_captured(self._settings.timeout_s + 3 * self._scanner.duration_s):
            raise DigitizerError(
                Fault.NO_TRIGGER, f"{scope.address} does not capture even when forced to. Check its screen."
            )
        records = self._fetch(scope)
        self._cut(records, 0)
        return records

    def start(self, frames: int | None = None) -> None:
        self._frames.clear()
        self._wanted = math.inf if frames is None else frames
        self._armed = False
        if self._wanted:
            self._arm()

    def _arm(self) -> None:
        self._open_scope.arm()
        self._armed = True
        segments, scanner = self._settings.segments, self._scanner
        self._overdue = Deadline(self._settings.timeout_s + (segments + 3) * scanner.interval_s)

    def read(self, timeout_s: float) -> Frame | None:
        if not self._frames:
            if not self._armed:
                self._interruption.sleep(timeout_s)
                return None
            # The longer a trigger stays away, the less often it is worth asking.
            waited_s = self._settings.timeout_s - self._overdue.left_s
            if self._open_scope.has_captured(timeout_s, min(max(0.001, waited_s / 10), 0.05)):
                self._collect()
            elif self._overdue.passed:
                raise DigitizerError(
                    Fault.NO_TRIGGER,
                    f"The oscilloscope saw no {self._settings.trigger_slope} edge through "
                    f"{self._settings.trigger_level_v:g} V on {self._settings.trigger_source}. Check that "
                    "the scanner runs, the trigger cable, and digitizer.trigger_level_v.",
                )
        return self._frames.popleft() if self._frames else None

    def _collect(self) -> None:
        scope, began_s = self._open_scope, time.perf_counter()
        self._armed = False
        records = self._fetch(scope)
        received_s = time.perf_counter()
        self._check(records)
        first = records[0]
        self._last_record_s = first.timestamp_s
        segments = int(min(first.segments, self._wanted))
        self._wanted -= segments
        if self._wanted:
            self._arm()  # The next capture overlaps the work on this one.
        for segment in range(segments):
            samples, delay_s, clipped = self._cut(records, segment)
            timestamp_s = first.timestamp_s + float(first.trigger_s[segment])
            self._frames.append(
                Frame(
                    samples,
                    number=self._count(timestamp_s),
                    timestamp_s=timestamp_s,
                    received_s=received_s,
                    transfer_s=(received_s - began_s) / first.segments,
                    delay_s=delay_s,
                    clipped=clipped,
                )
            )

    def _fetch(self, scope: Conversation) -> list[Record]:
        return [scope.waveform(*pair) for pair in zip(self._inputs, self._spaces, strict=True)]

    def _check(self, records: list[Record]) -> None:
        times = {record.timestamp_s for record in records}
        if len(times) > 1 or records[0].timestamp_s == self._last_record_s:
            raise DigitizerError(
                Fault.BAD_DATA,
                "The oscilloscope sent an old record, or channels from different triggers. Leave its "
                "trigger buttons alone during a run, and start again.",
            )
        for channel, record, gain in zip(self._inputs, records, self._gains, strict=True):
            if record.segments != self._settings.segments:
                raise DigitizerError(
                    Fault.WRONG_SIZE,
                    f"The oscilloscope captured {record.segments} segments, not {self._settings.segments}. "
                    "Lower digitizer.segments to what its memory holds.",
                )
            if not math.isclose(record.volts_per_count, gain, rel_tol=0.005):
                raise DigitizerError(
                    Fault.BAD_DATA,
                    f"The vertical scale of C{channel} was changed during the run. Start again to adopt it.",
                )

    def _cut(self, records: list[Record], segment: int) -> tuple[Array, float, bool]:
        scanner = self._scanner
        samples = np.empty(scanner.frame_shape, np.int16)
        delay_s, clipped = 0.0, False
        for row, record in zip(samples, records, strict=True):
            cut = record.cut(segment, scanner.samples) if record.has_rate(scanner.sample_rate_hz) else None
            if cut is None:
                raise DigitizerError(
                    Fault.WRONG_SIZE,
                    f"The oscilloscope took {record.points} points at {record.sample_rate_hz:g} Hz from "
                    f"{record.first_sample_s[segment]:.3g} s after the trigger, but a frame is "
                    f"{scanner.samples} at {scanner.sample_rate_hz:g} Hz from the trigger on. Leave its "
                    "time base alone during a run, or lower scanner.samples to what its memory holds.",
                )
            row[:] = cut[0]
            delay_s += cut[1] / len(records)
            clipped |= record.is_clipped(row)
        return samples, delay_s, clipped

    def _count(self, timestamp_s: float) -> int:
        """Dead time is no loss. But where frames differ, the clock must tell which one this is."""
        passed = 1
        if self._scanner.trajectory.steps > 1 and self._last_frame_s is not None:
            passed = max(1, round((timestamp_s - self._last_frame_s) / self._scanner.interval_s))
        self._last_frame_s = timestamp_s
        self._number += passed
        return self._number

    def stop(self) -> None:
        armed, self._armed, self._wanted = self._armed, False, 0
        self._frames.clear()
        if armed and self._scope:
            with suppress(DigitizerError):  # Nothing is driven, and the next start names a dead link.
                self._scope.link.write("STOP")

    def close(self) -> None:
        self.stop()
        scope, self._scope, self._spaces = self._scope, None, []
        if scope:
            scope.link.close()
        self._interruption.clear()

    def interrupt(self) -> None:
        self._interruption.set()

    @property
    def _open_scope(self) -> Conversation:
        if self._scope is None:
            raise not_open()
        return self._scope
