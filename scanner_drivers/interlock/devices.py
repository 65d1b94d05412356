"""The protocols of a switch and a thermometer, and the bases of their settings."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Literal, Protocol, Self

from pydantic import model_validator

from recon.core.model import Model, setting
from scanner_drivers.digitizer import Digitizer

Role = Literal["mains", "heater", "motors", "amplifier"]
"""What a switch switches. During a scan the mains and the amplifiers are on, and the other two are off."""

_MARGIN_K = 5.0


class Switch(Protocol):
    """A device that switches the mains, amplifiers, a heater or a robot's motors.

    No two calls overlap, but they come from several threads. Any exception counts as a failure.
    """

    def open(self) -> None:
        """Connect, and switch nothing on."""

    def set(self, role: Role, on: bool) -> None:
        """Switch, and raise unless the device confirms it. It is called after a failure as well.

        Parameters
        ----------
        role : str
            One of the `roles` in its settings.
        on : bool
            Whether that is to have power.
        """

    def check(self) -> None:
        """Feed the device's watchdog, and raise if it has tripped. Called regularly while switched on."""

    def close(self) -> None:
        """Disconnect. May be repeated."""


class Thermometer(Protocol):
    """A device with one or more temperature sensors. No two calls overlap."""

    def open(self) -> None:
        """Connect, and give the device its limits if it takes any."""

    def read(self) -> Sequence[float]:
        """Measure now, or raise. Never return an earlier value or a stand-in.

        Returns
        -------
        sequence of float
            Degrees Celsius, in the order of the `sensors` in its settings. NaN marks a broken sensor.
        """

    def close(self) -> None:
        """Disconnect. May be repeated."""


class SwitchSettings(Model):
    """Base class of an entry of `[[interlock.switches]]`. A subclass adds its keys and implements `create`.

    Parameters
    ----------
    kind : str
        The name that selects the device.
    roles : tuple of str
        What it switches: "mains", "amplifier", "heater" or "motors".
    """

    kind: str
    roles: tuple[Role, ...] = setting(..., "What it switches.", min_length=1)

    @property
    def label(self) -> str:
        """The device's name in messages."""
        return f"the '{self.kind}' switch"

    @abstractmethod
    def create(self, digitizer: Digitizer | None) -> Switch:
        """Create the switch, without connecting.

        Parameters
        ----------
        digitizer : Digitizer or None
            The open digitizer, for a switch that is a part of it. None in the supervisor's process, which
            switches off after the app has died.

        Returns
        -------
        Switch
            The switch.
        """


class Sensor(Model):
    """One temperature sensor and its limits."""

    name: str = setting(..., "What it measures, for messages and the plot.", min_length=1)
    limit_celsius: float = setting(..., "Above this the drive is stopped.")
    pause_celsius: float | None = setting(
        None, "Above this a calibration pauses to cool. If left out, 5 K below the limit."
    )
    resume_celsius: float | None = setting(
        None, "At this the calibration goes on. If left out, 5 K below the pause."
    )
    lowest_celsius: float = setting(
        1.0, "A lower reading means a broken sensor, since many then give 0 or -127."
    )

    @property
    def pauses_at_celsius(self) -> float:
        """The temperature above which a calibration pauses."""
        return self.limit_celsius - _MARGIN_K if self.pause_celsius is None else self.pause_celsius

    @property
    def resumes_at_celsius(self) -> float:
        """The temperature at which a paused calibration goes on."""
        return self.pauses_at_celsius - _MARGIN_K if self.resume_celsius is None else self.resume_celsius

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.lowest_celsius < self.resumes_at_celsius < self.pauses_at_celsius <= self.limit_celsius:
            raise ValueError(
                f"lowest_celsius, resume_celsius, pause_celsius and limit_celsius are "
                f"{self.lowest_celsius:g}, {self.resumes_at_celsius:g}, {self.pauses_at_celsius:g} and "
                f"{self.limit_celsius:g}; make them rise in that order"
            )
        return self


class ThermometerSettings(Model):
    """Base class of an entry of `[[interlock.thermometers]]`. A subclass adds its keys and `create`.

    Parameters
    ----------
    kind : str
        The name that selects the device.
    sensors : tuple
        Each sensor's `name` and `limit_celsius`, in the device's order.
    unchanged_s : float, optional
        How long all readings may stay exactly the same before they count as stale, in seconds.
    """

    kind: str
    sensors: tuple[Sensor, ...] = setting(..., "All its sensors, in the device's order.", min_length=1)
    unchanged_s: float | None = setting(
        None, "Readings that all stay exactly the same for this long are stale. Suits noisy sensors.", gt=0
    )

    @property
    def label(self) -> str:
        """The device's name in messages."""
        return f"the '{self.kind}' thermometer"

    @abstractmethod
    def create(self) -> Thermometer:
        """Create the thermometer, without connecting.

        Returns
        -------
        Thermometer
            The thermometer.
        """
