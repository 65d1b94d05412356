"""The driver for ZeroMQ digitizers.

The server may send only as many frames as it has credit for, and credit goes back as frames are read.
That bounds every buffer between the two, whatever the network holds.
"""

import math
import time
import uuid

import numpy as np

from recon.core.arrays import Array, Vector3
from recon.core.frame import Frame
from recon.scanner import Scanner
from scanner_drivers.addresses import is_loopback
from scanner_drivers.digitizer import Device, DigitizerError, Fault
from scanner_drivers.waiting import GLANCE_S, Deadline, Interruption, not_open
from scanner_drivers.zeromq import wire
from scanner_drivers.zeromq.link import Link
from scanner_drivers.zeromq.options import ZeroMqOptions

_BUFFER_BYTES = 2**26
_BUFFER_S = 1.0
_LEAST_CREDIT = 4
_UNPACED_BYTES, _MOST_UNPACED = 2**19, 64
_PROGRAM = uuid.uuid4().hex


class ZeroMqDigitizer:
    """The `Digitizer` that receives frames from a ZeroMQ server."""

    def __init__(self, settings: ZeroMqOptions, scanner: Scanner) -> None:
        self._settings, self._scanner = settings, scanner
        self._shape = scanner.frame_shape
        self._frame_bytes = 2 * math.prod(scanner.frame_shape)
        self._shares_clock = is_loopback(settings.host)
        self._patience_s = settings.timeout_s + scanner.interval_s
        self._interruption = Interruption()
        self._link: Link | None = None
        self._empty = False
        self._sample_m: Vector3 | None = None
        self._window = _LEAST_CREDIT
        self._run = self._owed = 0
        self._wanted: float = 0
        self._last_number = -1
        self._expect_frame()

    def open(self) -> Device:
        """Connect and check the server's description, retrying until the timeout."""
        deadline = Deadline(self._settings.timeout_s)
        while True:
            try:
                return self._greet(deadline)
            except DigitizerError as error:
                # As is usual with ZeroMQ, the server may be started after its client.
                if error.fault is not Fault.UNREACHABLE or deadline.passed:
                    raise
            self._interruption.sleep(0.1)

    def _greet(self, deadline: Deadline) -> Device:
        if self._link:
            self._link.close()
        self._link = link = Link(self._settings, self._frame_bytes)
        link.send(wire.Hello(version=wire.VERSION))
        while True:
            reply, _ = self._receive(GLANCE_S)
            if isinstance(reply, wire.Description):
                return self._adopt(reply)
            if deadline.passed:
                raise self._silent() if link.connected else link.unreachable()

    def _adopt(self, device: wire.Description) -> Device:
        scanner, gains = self._scanner, device.volts_per_count
        if device.version != wire.VERSION:
            raise DigitizerError(
                Fault.REFUSED,
                f"{device.name} speaks wire format {device.version}, and this program {wire.VERSION}. "
                "Update the older of the two.",
            )
        same_rate = math.isclose(device.sample_rate_hz, scanner.sample_rate_hz, rel_tol=1e-6)
        if (device.channels, device.samples) != scanner.frame_shape or not same_rate:
            raise DigitizerError(
                Fault.WRONG_SIZE,
                f"{device.name} sends {device.channels} x {device.samples} samples at "
                f"{device.sample_rate_hz:g} Hz, but the configuration says {scanner.receiver.channels} x "
                f"{scanner.samples} at {scanner.sample_rate_hz:g} Hz. Make scanner.receiver.channels, "
                "scanner.samples and scanner.sample_rate_hz agree with it.",
            )
        if gains is not None and (len(gains) != device.channels or 0 in gains):
            raise DigitizerError(
                Fault.BAD_DATA, f"{device.name} must give one volts_per_count for each channel, and none 0."
            )
        frames = min(_BUFFER_BYTES / self._frame_bytes, _BUFFER_S / scanner.interval_s, wire.MOST_CREDIT)
        if not device.paced:
            # Such a server loses nothing, so a deep buffer only ages its frames. Small ones fill a block.
            frames = min(_UNPACED_BYTES / self._frame_bytes, _MOST_UNPACED)
        self._window = max(_LEAST_CREDIT, int(frames))
        return Device(
            device.name, volts_per_count=gains, simulated=device.simulated, can_wait=not device.paced
        )

    def start(self, frames: int | None = None) -> None:
        """Ask the server for `frames` frames, or for an endless stream."""
        self._run += 1
        self._wanted = math.inf if frames is None else frames
        self._owed, self._last_number = 0, -1
        self._expect_frame()
        self._open_link.send(
            wire.Start(
                run=self._run,
                credit=self._window,
                frames=frames,
                program=_PROGRAM,
                empty=self._empty,
                sample_m=self._sample_m,
            )
        )

    def read(self, timeout_s: float) -> Frame | None:
        """Return the next frame, or None if none arrives within `timeout_s`."""
        limit = Deadline(timeout_s)
        while True:
            reply, payload = self._receive(min(GLANCE_S, limit.left_s))
            if isinstance(reply, wire.FrameHeader) and reply.run == self._run and self._wanted:
                return self._accept(reply, payload)
            if isinstance(reply, wire.Description):
                self._adopt(reply)
                self._answered = True
            if self._wanted:
                self._watch()
            if limit.passed:
                return None

    def is_frame_waiting(self) -> bool:
        """Return whether the next frame has already arrived."""
        return self._link is not None and self._link.has_reply()

    def _receive(self, timeout_s: float) -> tuple[wire.Reply | None, memoryview | None]:
        self._interruption.check()
        reply, payload = self._open_link.receive(timeout_s) or (None, None)
        if isinstance(reply, wire.Failure):
            raise DigitizerError(reply.fault, f"{self._open_link.address} reports: {reply.message}")
        return reply, payload

    def _expect_frame(self) -> None:
        self._overdue = Deadline(self._patience_s / 2)
        self._asked = self._answered = False

    def _watch(self) -> None:
        """Ping the server half way to the deadline, to tell a missing trigger from a dead server."""
        if not self._overdue.passed:
            return
        if not self._asked:
            self._open_link.send(wire.Hello(version=wire.VERSION))
            self._asked, self._overdue = True, Deadline(self._patience_s / 2)
        elif self._answered:
            raise DigitizerError(
                Fault.NO_TRIGGER,
                f"{self._open_link.address} answers, but has sent no frame for {self._patience_s:.3g} s. "
                "Check its trigger, or raise digitizer.timeout_s.",
            )
        else:
            raise self._silent()

    def _silent(self) -> DigitizerError:
        return DigitizerError(
            Fault.SILENT,
            f"{self._open_link.address} is connected but does not answer. Check the server and the cable.",
        )

    def _accept(self, header: wire.FrameHeader, payload: memoryview | None) -> Frame:
        received_s, link = time.perf_counter(), self._open_link
        if payload is None or payload.nbytes != self._frame_bytes:
            raise DigitizerError(
                Fault.WRONG_SIZE,
                f"{link.address} sent a frame of {payload.nbytes if payload else 0} bytes, not "
                f"{self._frame_bytes}. Make its record agree with scanner.samples and the channels.",
            )
        if header.number <= self._last_number:
            raise DigitizerError(
                Fault.RESTARTED,
                f"{link.address} sent frame {header.number} after frame {self._last_number}, so it has "
                "started afresh. Start again.",
            )
        self._last_number = header.number
        self._wanted -= 1
        self._owed += 1
        if self._wanted and self._owed >= max(2, self._window // 8):
            link.send(wire.Credit(run=self._run, frames=self._owed))
            self._owed = 0
        self._expect_frame()
        # A small message is copied, since it would keep a shared buffer alive.
        data = bytearray(payload) if self._frame_bytes < 2**16 else payload
        samples: Array = np.ndarray(self._shape, "<i2", data)
        if not (samples.flags.aligned and samples.flags.writeable):
            samples = samples.copy()
        sent_s = header.sent_s if self._shares_clock else None
        return Frame(
            samples,
            number=header.number,
            timestamp_s=header.timestamp_s,
            received_s=received_s,
            transfer_s=max(0.0, time.time() - sent_s) if sent_s else 0.0,
            delay_s=header.delay_s,
            is_background=header.background,
            clipped=header.clipped,
        )

    def stop(self) -> None:
        """Ask the server to stop sending."""
        if self._link and self._wanted:
            self._link.send(wire.Stop())
        self._wanted = 0

    def close(self) -> None:
        """Stop and disconnect."""
        self.stop()
        link, self._link = self._link, None
        if link:
            link.close()
        self._interruption.clear()

    def interrupt(self) -> None:
        """Abort a blocking call from another thread."""
        self._interruption.set()

    def empty_bore(self, empty: bool) -> None:
        """Ask a simulator for an empty bore, from the next start on."""
        self._empty = empty

    def place_sample(self, position_m: Vector3 | None) -> None:
        """Ask a simulator for a point sample at this position, from the next start on. None removes it."""
        self._sample_m = position_m

    @property
    def _open_link(self) -> Link:
        if self._link is None:
            raise not_open()
        return self._link
