"""Reads all thermometers in the background, and judges what they say."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from scanner_drivers.digitizer import DigitizerError, Fault, logging_failure
from scanner_drivers.interlock.devices import Sensor, ThermometerSettings
from scanner_drivers.interlock.polling import Poller, interlock_fault
from scanner_drivers.interlock.settings import InterlockSettings


class Overheated(DigitizerError):
    """A sensor passed its limit. The drive is off, and the digitizer may be started again once it is cool."""

    def __init__(self, message: str) -> None:
        super().__init__(Fault.OVERHEATED, message)


@dataclass(frozen=True)
class Temperatures:
    """The newest reading of every sensor."""

    sensors: tuple[Sensor, ...]
    celsius: tuple[float, ...]
    """NaN where a sensor is unreadable or stale."""
    time_s: float
    """By `time.monotonic()`."""

    @property
    def needs_pause(self) -> bool:
        """Whether a sensor is above the temperature at which a calibration pauses."""
        return any(value > sensor.pauses_at_celsius for sensor, value in self._pairs)

    @property
    def still_warm(self) -> list[Sensor]:
        """The sensors that a paused calibration still waits for."""
        return [sensor for sensor, value in self._pairs if not value <= sensor.resumes_at_celsius]

    @property
    def _pairs(self) -> list[tuple[Sensor, float]]:
        return list(zip(self.sensors, self.celsius, strict=True))


class _Watched:
    """One thermometer, its thread and its last reading."""

    def __init__(self, settings: ThermometerSettings, stale_s: float) -> None:
        self._settings, self._stale_s, self._device = settings, stale_s, settings.create()
        self._blank = (math.nan,) * len(settings.sensors)
        self._last: tuple[tuple[float, ...], DigitizerError | None] = self._blank, None
        self._changed_s = time.monotonic()
        self._poller: Poller | None = None

    def open(self, interval_s: float, on_reading: Callable[[], None]) -> None:
        def poll() -> None:
            self._read()
            on_reading()

        try:
            self._device.open()
        except Exception as error:
            raise interlock_fault(self._settings.label, "cannot be used", error) from error
        self._read()
        self._poller = Poller("thermometer", poll, interval_s)

    def _read(self) -> None:
        label, sensors = self._settings.label, self._settings.sensors
        try:
            values = tuple(float(value) for value in self._device.read())
        except BaseException as error:
            self._last = self._blank, interlock_fault(label, "cannot be read", error)
            return
        if len(values) != len(sensors):
            problem = f"gave {len(values)} temperatures for {len(sensors)} sensors"
            self._last = self._blank, interlock_fault(label, problem, "Check the sensors' wires.")
            return
        if values != self._last[0]:
            self._changed_s = time.monotonic()
        hot = broken = None
        usable = list(values)
        for index, (sensor, value) in enumerate(zip(sensors, values, strict=True)):
            if not sensor.lowest_celsius <= value < math.inf:
                usable[index] = math.nan
                problem = f"has no usable temperature for '{sensor.name}' (it gave {value:g})"
                broken = interlock_fault(label, problem, "Check that sensor and its wires.")
            elif value > sensor.limit_celsius:
                hot = Overheated(
                    f"The sensor '{sensor.name}' reads {value:g} °C, over its limit of "
                    f"{sensor.limit_celsius:g} °C. Let it cool, and check the cooling."
                )
        self._last = tuple(usable), broken or hot

    @property
    def state(self) -> tuple[tuple[float, ...], DigitizerError | None]:
        """The temperatures, and the fault that they amount to."""
        if self._poller and self._poller.age_s > self._stale_s:
            problem = f"has given no reading for {self._stale_s:g} s"
        elif time.monotonic() - self._changed_s > (self._settings.unchanged_s or math.inf):
            problem = f"has given the very same readings for {self._settings.unchanged_s:g} s"
        else:
            return self._last
        return self._blank, interlock_fault(self._settings.label, problem, "Check it, and restart it.")

    def close(self) -> None:
        if self._poller:
            self._poller.close(self._stale_s)
        with logging_failure(self._device, "close"):
            self._device.close()


class Thermometers:
    """All thermometers of a scanner. `on_reading` is called after each reading, on that device's thread."""

    def __init__(self, settings: InterlockSettings, on_reading: Callable[[], None]) -> None:
        self._settings, self._on_reading = settings, on_reading
        self._watched = [_Watched(thermometer, settings.stale_s) for thermometer in settings.thermometers]
        self._sensors = settings.sensors

    def open(self) -> None:
        """Connect, and take the first readings."""
        for watched in self._watched:
            watched.open(self._settings.poll_s, self._on_reading)

    @property
    def latest(self) -> Temperatures:
        """The newest readings."""
        celsius = tuple(value for watched in self._watched for value in watched.state[0])
        return Temperatures(self._sensors, celsius, time.monotonic())

    @property
    def fault(self) -> DigitizerError | None:
        """Why the drive may not be on now. A broken thermometer comes first, since cooling is no cure."""
        faults = [fault for watched in self._watched if (fault := watched.state[1])]
        return min(faults, key=lambda fault: isinstance(fault, Overheated), default=None)

    def close(self) -> None:
        """End the threads and disconnect."""
        for watched in self._watched:
            watched.close()
