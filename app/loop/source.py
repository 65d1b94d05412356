"""Create the digitizer that the settings describe, and tell when a change needs a new connection."""

from dataclasses import dataclass

import numpy as np

from config import Settings
from scanner_drivers.digitizer import Device, Digitizer, Origin
from scanner_drivers.interlock.settings import InterlockSettings
from scanner_drivers.ni.options import EMULATOR, CardOptions
from scanner_drivers.replay import Replay
from scanner_drivers.settings import DriverSettings
from scanner_drivers.simulation.digitizer import SimulatedDigitizer, SimulatedSettings
from scanner_drivers.simulation.ni_digitizer import EmulatedNiDigitizer
from scanner_drivers.simulation.rack_digitizer import RackSettings


def create_digitizer(settings: Settings) -> Digitizer:
    """Create the digitizer of these settings, without opening it."""
    if isinstance(settings.digitizer, SimulatedSettings):
        return SimulatedDigitizer(settings.digitizer, settings.scanner.as_designed, settings.simulator)
    if _is_emulated_card(settings):
        assert isinstance(settings.digitizer, CardOptions)
        return EmulatedNiDigitizer(settings.digitizer, settings.scanner.as_designed, settings.simulator)
    if isinstance(settings.digitizer, RackSettings):
        return settings.digitizer.create(settings.scanner.as_designed, settings.simulator)
    assert isinstance(settings.digitizer, DriverSettings)
    return settings.digitizer.create(settings.scanner.as_designed)


def _is_emulated_card(settings: Settings) -> bool:
    return isinstance(settings.digitizer, CardOptions) and settings.digitizer.device == EMULATOR


def with_device_gains(settings: Settings, device: Device | None) -> Settings:
    """Put a device's own gains into the settings.

    Gains for another number of channels are left out: they are those of the earlier source, which
    `Status.device` still names until it has been released.
    """
    receiver = settings.scanner.receiver
    if (
        not device
        or not device.volts_per_count
        or len(device.volts_per_count) not in (1, receiver.channels)
        or np.allclose(device.volts_per_count, receiver.gains, atol=0)
    ):
        return settings
    receiver = receiver.replace(volts_per_count=device.volts_per_count)
    return settings.replace(scanner=settings.scanner.replace(receiver=receiver))


@dataclass(frozen=True, eq=False)
class Source:
    """Where frames come from. A change of settings that leaves `identity` alone needs no new connection."""

    settings: Settings
    replay: Replay | None = None

    @property
    def origin(self) -> Origin:
        return Origin.REPLAY if self.replay else self.settings.digitizer.origin

    @property
    def switches_drive(self) -> bool:
        """Whether a run may switch fields on, real or simulated."""
        return self.digitizer_drives or self.interlock.cuts_power

    @property
    def interlock(self) -> InterlockSettings:
        """The switches and thermometers in use. A rehearsal must not give power to real amplifiers."""
        is_rehearsal = self.replay or isinstance(self.settings.digitizer, SimulatedSettings)
        is_rehearsal = is_rehearsal or _is_emulated_card(self.settings)
        return InterlockSettings() if is_rehearsal else self.settings.interlock

    @property
    def digitizer_drives(self) -> bool:
        """Whether the digitizer itself may play fields."""
        digitizer = self.settings.digitizer
        return not self.replay and (not isinstance(digitizer, DriverSettings) or digitizer.may_drive)

    @property
    def address(self) -> object:
        """A value that identifies the physical device, independent of its other settings."""
        digitizer = self.settings.digitizer
        if self.replay:
            return Origin.REPLAY
        if hasattr(digitizer, "host"):
            return digitizer.kind, digitizer.host, getattr(digitizer, "port", None)
        return (digitizer.kind, digitizer.device) if isinstance(digitizer, CardOptions) else digitizer

    @property
    def can_wait(self) -> bool:
        """Whether the source holds frames back for a slow reader instead of losing them."""
        return bool(self.replay) or (self.origin is Origin.SIMULATION and not self.settings.simulator.paced)

    @property
    def time_allowed_s(self) -> float | None:
        """The time budget for reconstructing one frame, or None for an unpaced replay."""
        if self.replay and not self.replay.paced:
            return None
        return max(self.settings.scanner.interval_s, 0.02 if self.replay else 0.0)

    @property
    def identity(self) -> object:
        """The part of the settings that cannot change without connecting again."""
        settings, scanner = self.settings, self.settings.scanner
        if self.replay:
            return self.replay
        if self.origin is Origin.SIMULATION:
            return (
                settings.digitizer,
                self.interlock,
                scanner.as_designed.replace(name=""),
                settings.simulator,
            )
        sampling = scanner.frame_shape, scanner.sample_rate_hz, scanner.interval_s, scanner.trigger_s
        return settings.digitizer, self.interlock, scanner.trajectory, sampling

    def create(self) -> Digitizer:
        return self.replay or create_digitizer(self.settings)
