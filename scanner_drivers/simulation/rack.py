"""An emulated rack on loopback: Red Pitayas in a chain, coils, a bore, a mains switch and a thermometer."""

import threading
from contextlib import ExitStack

from recon.core.errors import InputError
from recon.scanner import Scanner
from scanner_drivers.addresses import LOOPBACK
from scanner_drivers.interlock.settings import InterlockSettings
from scanner_drivers.simulation.arduino_boxes import (
    EmulatedSurveillanceBox,
    EmulatedTemperatureBox,
    serving_box,
)
from scanner_drivers.simulation.emulation import listen_on_loopback
from scanner_drivers.simulation.rack_coils import ROOM_CELSIUS, EmulatedCoils
from scanner_drivers.simulation.rack_inputs import Pickups, RackClock, RackInputs
from scanner_drivers.simulation.rack_settings import RackOptions
from scanner_drivers.simulation.red_pitaya_board import EmulatedBoard
from scanner_drivers.simulation.red_pitaya_server import RedPitayaServer
from scanner_drivers.simulation.settings import SimulatorSettings


class EmulatedRack(ExitStack):
    """Serves on threads of its own until it is closed. Its parts have attributes that cause faults.

    Attributes
    ----------
    options : RackOptions
        The settings, with the addresses at which the boards listen.
    boards, servers : list
        The Red Pitayas, the master first.
    switches, thermometers : list
        The boxes that `wire` has added.
    """

    def __init__(self, options: RackOptions, scanner: Scanner, simulator: SimulatorSettings) -> None:
        super().__init__()
        self.clock, self._lock = RackClock(simulator.paced), threading.RLock()
        self.boards = [EmulatedBoard(self.clock, self._lock) for _ in options.addresses]
        self.coils = EmulatedCoils(options, scanner, self.boards, simulator.phase_drift_rad_per_s)
        self.pickups = Pickups(options, scanner, simulator, self.coils)
        self.servers: list[RedPitayaServer] = []
        self.switches: list[EmulatedSurveillanceBox] = []
        self.thermometers: list[EmulatedTemperatureBox] = []
        self._names = [(host, ports[0]) for host, ports in options.addresses]
        self._addresses: list[dict[str, object]] = []
        self._is_wired = options.follower_trigger == "wire"
        self._cut_cables: set[int] = set()
        self._is_spreading = False
        self._mains: list[EmulatedSurveillanceBox] = []
        self._enables: list[tuple[EmulatedBoard, str, bool]] = []
        self.coils.has_power = lambda: self.has_power
        ending = threading.Event()
        try:
            for index, board in enumerate(self.boards):
                board.on_change = self._spread_trigger
                links = self.enter_context(listen_on_loopback(0)), self.enter_context(listen_on_loopback(0))
                port, data_port = (link.getsockname()[1] for link in links)
                self._addresses.append({"host": LOOPBACK, "port": port, "data_port": data_port})
                inputs = RackInputs(self.boards, index, self.pickups, self.clock, simulator)
                self.servers.append(RedPitayaServer(links, board, inputs))
                thread = threading.Thread(target=self.servers[-1].serve, args=(ending,), daemon=True)
                thread.start()
                self.callback(thread.join)
                self.callback(ending.set)
        except BaseException:
            self.close()
            raise
        self.options = options.replace(**self._addresses[0], followers=self._addresses[1:])

    @property
    def has_power(self) -> bool:
        """Whether the amplifiers have mains and are enabled."""
        return all(box.has_mains for box in self._mains) and all(
            board.is_pin_high(pin) == level for board, pin, level in self._enables
        )

    def cut_trigger(self, index: int) -> None:
        """Break the cable that brings a board its trigger."""
        with self._lock:
            self._cut_cables.add(index)
            self._spread_trigger(self.clock())

    def lose_power(self, index: int) -> None:
        """Switch a board off. Those after it lose their trigger."""
        self.servers[index].is_unplugged = True
        self.boards[index].lose_power()

    def _spread_trigger(self, now_s: float) -> None:
        if self._is_spreading:
            return
        self._is_spreading, is_passed = True, False
        try:
            is_high = self.boards[0].word("RP:TRIGger") == "ON"  # The master's DIO5_P.
            for index, board in enumerate(self.boards):
                is_whole = index not in self._cut_cables
                board.set_cluster_trigger(
                    is_passed and is_whole, self._is_wired and is_high and is_whole, now_s
                )
                is_passed = board.triggered_s is not None and board.word("RP:TRIGger:PROP") == "ON"
        finally:
            self._is_spreading = False
        if self.boards[0].triggered_s is not None:
            self.coils.fields(now_s)  # This notes the highest field.

    def wire(self, settings: InterlockSettings) -> InterlockSettings:
        """Emulate each device of `[interlock]`, and return the table that reaches them and nothing real."""
        switches, thermometers = [], []
        for switch in settings.switches:
            entry = switch.model_dump()
            if switch.kind == "arduino":
                self.switches.append(box := EmulatedSurveillanceBox())
                self._mains += [box] * ("mains" in switch.roles)
                switches.append(switch.replace(port=self.enter_context(serving_box(box))))
            elif switch.kind == "redpitaya-pin" and (name := (entry["host"], entry["port"])) in self._names:
                index = self._names.index(name)
                if {"mains", "amplifier"} & set(switch.roles):
                    self._enables.append((self.boards[index], entry["pin"], entry["on_level"] == "high"))
                switches.append(switch.replace(**self._addresses[index]))
            else:
                raise _not_emulated(switch.label)
        first = 0
        for thermometer in settings.thermometers:
            if thermometer.kind != "arduino":
                raise _not_emulated(thermometer.label)
            sensors = range(first, first := first + len(thermometer.sensors))
            self.thermometers.append(self._thermometer(sensors))
            thermometers.append(
                thermometer.replace(port=self.enter_context(serving_box(self.thermometers[-1])))
            )
        return settings.replace(switches=switches, thermometers=thermometers)

    def _thermometer(self, sensors: range) -> EmulatedTemperatureBox:
        """The first sensors sit on the drive coils, and any others in the room."""

        def measure() -> list[float]:
            with self._lock:
                celsius = self.coils.celsius()
            return [celsius[sensor] if sensor < len(celsius) else ROOM_CELSIUS for sensor in sensors]

        return EmulatedTemperatureBox(measure)


def _not_emulated(label: str) -> InputError:
    return InputError(
        f"The simulated rack has no emulator for {label}, and must not switch a real device. Remove it from "
        "[interlock], or name one of the rack's boards."
    )
