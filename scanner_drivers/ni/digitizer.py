"""The NI driver. Inputs and outputs start on one trigger, and however a run ends, the outputs are zeroed."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.scanner import Scanner
from scanner_drivers.coils.sensing import Sensed
from scanner_drivers.digitizer import STILL_ON, Device, DigitizerError, DriveState, Fault
from scanner_drivers.framing import frame_stride
from scanner_drivers.ni.coils import CardCoils
from scanner_drivers.ni.daqmx import library, named_faults, rescue, zero_outputs
from scanner_drivers.ni.inputs import Inputs
from scanner_drivers.ni.options import CardOptions
from scanner_drivers.ni.player import OutputStream
from scanner_drivers.ni.waveform import DEVICE, Waveform
from scanner_drivers.supervisor import Supervisor
from scanner_drivers.waiting import Deadline, Interruption, not_open

_LONGEST_SKIP = 2**18


class NiDigitizer:
    """Cuts an NI card's gapless stream into frames, and plays the drive."""

    def __init__(self, settings: CardOptions, scanner: Scanner) -> None:
        self._settings, self._scanner, self._rate_hz = settings, scanner, scanner.sample_rate_hz
        channels = scanner.receiver.channels
        self._numbers = list(settings.inputs or range(1, channels + 1))
        if len(self._numbers) != channels:
            raise InputError(f"The scanner has {channels} receive channels. Give as many digitizer.inputs.")
        self._stride = frame_stride(scanner, DEVICE)
        self._coils = CardCoils(settings, scanner) if settings.drive_coils else None
        regulator = self._coils.regulator if self._coils else None
        for number in regulator.sense_inputs if regulator else ():
            if number in self._numbers:
                raise InputError(f"Input {number} is a receive channel and a sense coil's. Move one of them.")
            self._numbers.append(number)
        self._waveform = Waveform(settings, scanner, self._stride, regulator)
        self._limits_v = self._waveform.limits_v
        settling_s = [coil.settle_s for coil in settings.focus_coils]
        settling_s.append(settings.regulation.settle_s if regulator else 0.0)
        self._rise_s = settings.ramp_s + max(settling_s) if self._waveform.plays else 0.0
        trigger = scanner.trigger_s * self._rate_hz
        self._first_sample = round(trigger) % self._stride
        self._delay_s = (round(trigger) - trigger) / self._rate_hz
        self._state = DriveState.OFF
        self._listener: Callable[[DriveState], None] = lambda state: None
        self._interruption = Interruption()
        self._inputs: Inputs | None = None
        self._player: OutputStream | None = None
        self._supervisor: Supervisor | None = None
        self._is_on = False
        self._wanted: float = 0
        self._number = self._position = self._frame_start = 0
        self._pieces: list[Array] = []
        self._triggered_s: float | None = None
        self._overdue = self._next_check = Deadline()

    def watch_drive(self, listener: Callable[[DriveState], None]) -> None:
        self._listener = listener

    def open(self) -> Device:
        self._release_inputs()
        settings, daqmx = self._settings, library()
        with named_faults(settings.device):
            card = daqmx.system.Device(settings.device)
            name, is_simulated = f"NI {card.product_type} ({settings.device})", bool(card.is_simulated)
            self._inputs = inputs = Inputs(settings, self._numbers, self._rate_hz, self._stride)
            try:
                inputs.configure()
                self._prepare_outputs(is_simulated)
            except BaseException:
                self._release_inputs()
                raise
        if (channels := self._scanner.receiver.channels) > 1:
            inputs.warn_of_skew()
        if self._coils:
            self._coils.allow_for_skew(inputs.skew_s)
        return Device(name, inputs.volts_per_count[:channels], inputs.offset_volts[:channels], is_simulated)

    def _prepare_outputs(self, is_simulated: bool) -> None:
        device = self._settings.device
        if self._limits_v:
            zero_outputs(device, self._limits_v)  # They hold what the last program left.
        self._report(DriveState.OFF)
        if not self._waveform.plays:
            return
        with closing(OutputStream(self._settings, self._rate_hz, self._waveform)) as trial:
            trial.configure()
        if not is_simulated:
            cut = partial(rescue, device, self._limits_v)
            self._supervisor = self._supervisor or Supervisor(cut, self._report)
            self._supervisor.wait_until_ready(self._interruption.check)

    def start(self, frames: int | None = None) -> None:
        self.stop()
        if frames == 0:
            return
        with self._off_on_failure():
            if self._coils:
                self._coils.regulator.regulate(self._burst)
                self._waveform.set_coils(self._coils.begin())
            self._begin(math.inf if frames is None else frames)

    def _burst(self, volts: Array) -> Sensed:
        """Play these volts for one frame, between two ramps, and return what the sense coils saw."""
        assert self._coils
        self._waveform.set_coils(volts)
        self._begin(1)
        block = self._next_block(Deadline())
        assert block is not None
        self._end()
        return self._coils.sensed(block, self._frame_start, self._open_inputs)

    def _begin(self, frames: float) -> None:
        inputs = self._open_inputs
        # The first frame follows the ramp, at the step of the sweep that the numbering is at.
        skipped = math.ceil(self._rise_s * self._rate_hz / self._stride)
        skipped += (self._number - skipped) % self._scanner.trajectory.steps
        self._frame_start = self._first_sample + skipped * self._stride
        self._position, self._pieces, self._triggered_s = 0, [], None
        self._wanted, self._is_on = frames, True
        if self._waveform.plays:
            if self._supervisor:
                self._supervisor.arm()
            self._report(DriveState.RAMPING)
            self._player = OutputStream(self._settings, self._rate_hz, self._waveform)
            self._player.configure()
            # The outputs start first, or they would miss the trigger that the inputs give.
            self._player.arm(self._frame_start + (frames - 1) * self._stride + self._scanner.samples + 1)
        inputs.task.start()
        self._overdue, self._next_check = Deadline(self._settings.timeout_s), Deadline(0)

    def read(self, timeout_s: float) -> Frame | None:
        if not self._wanted:
            self.stop()
            self._interruption.sleep(timeout_s)
            return None
        with self._off_on_failure():
            block = self._next_block(Deadline(timeout_s))
            return None if block is None else self._frame(block)

    def _next_block(self, limit: Deadline) -> Array | None:
        """Return the next frame's (inputs, samples) counts, or None if they are not whole in time."""
        while True:
            self._check()
            has_moved = self._take_samples()
            if (missing := self._frame_start + self._scanner.samples - self._position) == 0:
                return self._pieces[0] if len(self._pieces) == 1 else np.hstack(self._pieces)
            if not has_moved:
                self._check_overdue()
                self._interruption.sleep(min(max(missing / self._rate_hz, 0.001), 0.02, limit.left_s))
            if limit.passed:
                return None

    def _check(self) -> None:
        self._interruption.check()
        if self._supervisor:
            self._supervisor.check()
        if self._player:
            self._player.check()
        if self._next_check.passed:
            self._next_check = Deadline(0.05)
            self._open_inputs.check_rate()

    def _take_samples(self) -> bool:
        """Read on to the next frame's start, or from there to its end. Return whether anything came."""
        gap = self._frame_start - self._position
        piece = self._open_inputs.take(min(gap, _LONGEST_SKIP) if gap > 0 else gap + self._scanner.samples)
        if not piece.size:
            return False
        self._position += piece.shape[1]
        if gap <= 0:
            self._pieces.append(piece)
            if self._state is DriveState.RAMPING:
                self._report(DriveState.ON)
        self._triggered_s = self._triggered_s or time.time() - self._position / self._rate_hz
        self._overdue = Deadline(self._settings.timeout_s)
        self._pulse()
        return True

    def _check_overdue(self) -> None:
        settings = self._settings
        if not self._position:
            self._pulse()  # The card answers, and waits for its trigger.
        if self._overdue.passed:
            awaited = settings.trigger and not self._position
            cure = f"Check the signal on {settings.trigger}" if awaited else "Restart it"
            raise DigitizerError(
                Fault.NO_TRIGGER,
                f"The NI card {settings.device} answers, but has taken no sample for {settings.timeout_s:g} "
                f"s. {cure}, or raise digitizer.timeout_s.",
            )

    def _frame(self, block: Array) -> Frame:
        samples, top, reading = block[: self._scanner.receiver.channels], self._open_inputs.top_count, None
        if self._coils and self._player:
            reading = self._coils.follow(block, self._frame_start, self._open_inputs, self._player)
        frame = Frame(
            samples,
            number=self._number,
            timestamp_s=(self._triggered_s or 0.0) + self._frame_start / self._rate_hz,
            received_s=time.perf_counter(),
            delay_s=self._delay_s,
            clipped=bool(samples.max() >= top or samples.min() <= -top),
            drive=reading,
        )
        self._pieces, self._frame_start = [], self._frame_start + self._stride
        self._number, self._wanted = self._number + 1, self._wanted - 1
        return frame

    def stop(self) -> None:
        if self._is_on:
            with self._off_on_failure():
                self._end()

    def _end(self) -> None:
        self._ramp_down()
        self._zero()
        self._open_inputs.task.stop()
        self._is_on, self._wanted = False, 0

    def _ramp_down(self) -> None:
        if self._player:
            self._report(DriveState.RAMPING)
            self._player.ramp_down(self._pulse)

    def _zero(self) -> None:
        player, self._player = self._player, None
        if player:
            player.close()
        if self._state is not DriveState.OFF:
            zero_outputs(self._settings.device, self._limits_v)
        if self._supervisor:
            self._supervisor.disarm()
        self._report(DriveState.OFF)

    @contextmanager
    def _off_on_failure(self) -> Iterator[None]:
        try:
            with named_faults(self._settings.device):
                yield
        except DigitizerError as error:
            self._emergency_stop()
            if not self._rise_s:  # It plays nothing.
                raise
            cause = (self._supervisor and self._supervisor.intervention) or error
            verdict = "The drive is off." if self._state is DriveState.OFF else STILL_ON
            raise DigitizerError(cause.fault, f"{cause} {verdict}") from error
        except BaseException:
            self._emergency_stop()
            raise

    def _emergency_stop(self) -> None:
        """Ramp down if the card still plays, and zero the outputs whether or not that worked."""
        self._is_on, self._wanted = False, 0
        try:
            with suppress(Exception):
                self._ramp_down()
        finally:
            with suppress(DigitizerError):
                self._zero()
            self._release_inputs()
            if self._state is not DriveState.OFF:
                logging.getLogger(__name__).error("%s %s cannot be zeroed.", STILL_ON, self._settings.device)
                self._report(DriveState.UNKNOWN)

    def _release_inputs(self) -> None:
        inputs, self._inputs = self._inputs, None
        if inputs:
            inputs.close()

    def _report(self, state: DriveState) -> None:
        self._state = state
        self._listener(state)

    def _pulse(self) -> None:
        if self._supervisor:
            self._supervisor.pulse()

    def expect_stop(self) -> None:
        if supervisor := self._supervisor:
            supervisor.expect_stop()

    def close(self) -> None:
        with suppress(DigitizerError):  # The outputs have been seen to, and a failure of that is logged.
            self.stop()
        self._release_inputs()
        supervisor, self._supervisor = self._supervisor, None
        if supervisor:
            supervisor.close()
        self._interruption.clear()

    def interrupt(self) -> None:
        self._interruption.set()

    @property
    def _open_inputs(self) -> Inputs:
        if self._inputs is None:
            raise not_open()
        return self._inputs
