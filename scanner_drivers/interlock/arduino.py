"""The Arduino boxes of MPIMeasurements.jl: a surveillance box that switches, and a temperature box."""

import math
import re
from typing import Literal

from recon.core.model import setting
from scanner_drivers.digitizer import Digitizer, DigitizerError, Fault
from scanner_drivers.interlock.arduino_link import ArduinoLink, LinkOptions, nonsense
from scanner_drivers.interlock.devices import Role, Switch, SwitchSettings, Thermometer, ThermometerSettings

_DONE = "ACQ"
_YES, _NO = ("1", "true"), ("0", "false")


class SurveillanceBoxSettings(LinkOptions, SwitchSettings):
    """A box that switches the mains and a heater, and drops the mains when it sees a fault."""

    kind: Literal["arduino"] = "arduino"
    roles: tuple[Literal["mains", "heater"], ...] = setting(("mains",), "What it switches.", min_length=1)
    watchdog: bool = setting(True, "Have the box drop the mains by itself when fieldfree falls silent.")
    watch_status: bool = setting(True, "Stop the drive when any of the box's status bits changes.")

    @property
    def label(self) -> str:
        return f"the surveillance box on {self.port}"

    def create(self, digitizer: Digitizer | None) -> Switch:
        return SurveillanceBox(self)


class SurveillanceBox:
    """The driver of the surveillance box. It never clears a fault of the box: a person must look first."""

    def __init__(self, settings: SurveillanceBoxSettings) -> None:
        self._settings, self._link = settings, ArduinoLink(settings, "SURVBOX:3")
        self._has_mains = False
        self._status: str | None = None

    def open(self) -> None:
        self._link.open()

    def set(self, role: Role, on: bool) -> None:
        self._status = None
        if role == "heater":
            self._link.ask("ENABLE:HEATING" if on else "DISABLE:HEATING", _DONE)
        elif on:
            self._switch_mains_on()
        else:
            self._has_mains = False
            self._link.insist("DISABLE:AC", _DONE)
            if self._settings.watchdog:  # Only now, so that it still acts if the line above fails.
                self._link.ask("DISABLE:WD", _DONE)

    def _switch_mains_on(self) -> None:
        self._link.ask("ENABLE:SURVEILLANCE", _DONE)
        if self._settings.watchdog:
            self._link.ask("RESET:WD", _DONE)
            self._link.ask("ENABLE:WD", _DONE)
        if self._link.ask("ENABLE:AC", *_YES, *_NO) in _NO:
            raise DigitizerError(
                Fault.REFUSED,
                f"A fault stands in it (status {self._link.ask('GET:STATUS')[:40]}). Find the cause, then "
                "reset the box.",
            )
        self._has_mains = True

    def check(self) -> None:
        if self._has_mains and self._settings.watchdog:
            self._link.ask("RESET:WD", _DONE)
        # The bits' meanings are not published. Asking for the mains again would tell, but could restore them.
        status = self._link.ask("GET:STATUS")
        if not re.fullmatch(r"[01][01,\s]*", status):
            raise nonsense("GET:STATUS", status)
        self._status = self._status or status
        if self._settings.watch_status and status != self._status:
            raise DigitizerError(
                Fault.REFUSED,
                f"Its status went from {self._status} to {status}, so it may have tripped or restarted. "
                "Find the cause, or set its watch_status to false if that change is harmless.",
            )

    def close(self) -> None:
        self._link.close()


class TemperatureBoxSettings(LinkOptions, ThermometerSettings):
    """A box that reads several temperature sensors, and has limits of its own."""

    kind: Literal["arduino"] = "arduino"

    @property
    def label(self) -> str:
        return f"the temperature box on {self.port}"

    def create(self) -> Thermometer:
        return TemperatureBox(self)


class TemperatureBox:
    """The driver of the temperature box."""

    def __init__(self, settings: TemperatureBoxSettings) -> None:
        self._link = ArduinoLink(settings, "TEMPBOX:3")
        self._limits = [math.ceil(sensor.limit_celsius) for sensor in settings.sensors]

    def open(self) -> None:
        self._link.open()
        if (count := len(self.read())) != len(self._limits):
            raise DigitizerError(
                Fault.WRONG_SIZE,
                f"It has {count} sensors, and its table lists {len(self._limits)}. List them all.",
            )
        limits = ",".join(map(str, self._limits))
        self._link.ask(f"SET:MAXTEMPS:<{limits}>")
        # The reply's wording is not published, so the limits need only appear in it, in their order.
        reply = self._link.ask("GET:MAXTEMPS")
        numbers = map(float, re.findall(r"-?\d+(?:\.\d+)?", reply))
        if not all(limit in numbers for limit in self._limits):
            raise DigitizerError(
                Fault.REFUSED,
                f"It was given the limits {limits} and reports {reply[:60]!r}. Check what range it accepts.",
            )

    def read(self) -> list[float]:
        reply = self._link.ask("GET:ALLTEMPS")
        if not reply.startswith("TEMPS:"):
            raise nonsense("GET:ALLTEMPS", reply)
        texts = [text.strip() for text in reply.removeprefix("TEMPS:").split(",")]
        return [float(text) if re.fullmatch(r"-?\d+(\.\d*)?", text) else math.nan for text in texts]

    def close(self) -> None:
        self._link.close()
