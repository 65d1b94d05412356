"""A GRBL 1.1 controller with its stage, on a loopback socket that pyserial reaches as socket://.

It can also play grblHAL and FluidNC, which home only the axes that they are told to.
"""

import re
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Literal

import numpy as np

from recon.core.arrays import Array
from scanner_drivers.simulation.emulation import accept, is_readable

Firmware = Literal["GRBL", "grblHAL", "FluidNC"]
_BANNERS = {
    "GRBL": "Grbl 1.1h ['$' for help]",
    "grblHAL": "GrblHAL 1.1f ['$' or '$HELP' for help]",
    "FluidNC": "Grbl 4.0 [FluidNC v4.0.0 (noradio) '$' for help]",
}
_BUILDS = {"GRBL": "1.1h.20190825:", "grblHAL": "1.1f.20250101:", "FluidNC": "4.0 FluidNC v4.0.0:"}
_TICK_S = 0.002
_BRAKING_S = 0.03
_PULL_OFF_MM = 1.0
_LONGEST_LINE = 79
_REPORTS_PER_OFFSET = 10


class GrblController:
    """An emulated GRBL controller whose moves take time. Lengths are machine coordinates in mm."""

    def __init__(self, firmware: Firmware = "GRBL") -> None:
        self.firmware, self.banner, self.build = firmware, _BANNERS[firmware], _BUILDS[firmware]
        self.settings: dict[int, float] = {10: 1, 13: 0, 20: 0, 22: 1}
        self.settings |= {base + n: value for base, value in ((100, 250), (130, 200)) for n in range(3)}
        if firmware == "grblHAL":
            self.settings |= {10: 511, 44: 4, 45: 3, 46: 0}
        self.hidden_settings: set[int] = set()
        """Those that `$$` leaves out, as grblHAL does with its own when built to pass for GRBL."""
        self.homing_cycles = {"X": 2, "Y": 2, "Z": 1}
        """FluidNC's pass for each axis that has a homing section. Below 1, `$H` leaves the axis out."""
        self._homed = np.zeros(3, bool)
        self.position: Array = np.array([-60.0, -70.0, -80.0])
        self.work_offset: Array = np.zeros(3)
        self.homing_s = 0.02
        self.state = "Idle"
        self.lines: list[str] = []
        """Every line received."""
        self.arrivals: list[Array] = []
        """Where each finished move ended."""
        self.output = bytearray()
        self._moves: deque[tuple[Array, float]] = deque()
        self._queued: deque[str] = deque()
        self._line = ""
        self._left_s = 0.0
        self._dwelling = self._deaf = False
        self._feed, self._scale, self._relative, self._reports = 0.0, 1.0, False, 0

    def power_up(self) -> None:
        """Boot the controller. It starts in alarm if homing is enabled."""
        self.state, self._dwelling = "Alarm" if self.settings[22] else "Idle", False
        self.reset()

    def reset(self) -> None:
        """Perform a soft reset, which raises an alarm if the stage is moving."""
        if self.state in ("Run", "Hold:1", "Home"):
            self._say("ALARM:6" if self.state == "Home" else "ALARM:3")
        if self._dwelling or self.state == "Home":
            self._say("ok")  # The real firmware also confirms the aborted command.
        self.state = "Idle" if self.state in ("Idle", "Hold:0") else "Alarm"
        self._moves.clear()
        self._queued.clear()
        self._line, self._dwelling, self._deaf = "", False, False
        self._feed, self._scale, self._relative, self._reports = 0.0, 1.0, False, 0
        self._say(f"\r\n{self.banner}")
        if self.state == "Alarm":
            self._say("[MSG:'$H'|'$X' to unlock]")

    def hit_limit(self, alarm: int = 1) -> None:
        """Raise a limit alarm, and ignore all input until a reset."""
        self._moves.clear()
        self.state, self._deaf = "Alarm", True
        self._say(f"ALARM:{alarm}\r\n[MSG:Reset to continue]")

    def receive(self, data: bytes) -> None:
        """Take bytes from the host: run real-time commands at once, and queue whole lines."""
        for character in data.decode("latin-1"):
            if character == "\x18":
                self.reset()
            elif self._deaf:
                continue
            elif character == "?":
                self._report()
            elif character == "!":
                if self.state in ("Run", "Idle"):
                    self.state, self._left_s = "Hold:1" if self.state == "Run" else "Hold:0", _BRAKING_S
            elif character == "~":
                self.state = "Idle" if self.state == "Hold:0" else self.state
            elif character in "\r\n":
                self.lines.append(self._line)
                self._queued.append(self._line.replace(" ", "").upper())
                self._line = ""
            else:
                self._line += character

    def advance(self, seconds: float) -> None:
        """Advance the motion by this much time, and run the queued lines that are due."""
        self._left_s -= seconds
        if self.state == "Home" and self._left_s <= 0:
            self._homed = np.array([self._homes(axis) for axis in range(3)])
            self.position, self.state = np.where(self._homed, -_PULL_OFF_MM, self.position), "Idle"
            self._say("ok")
        elif self.state == "Hold:1" and self._left_s <= 0:
            self.state = "Hold:0"
        elif self.state in ("Idle", "Run") and self._moves:
            self._travel(seconds)
        if self._dwelling and self.state == "Idle" and not self._moves:
            self._dwelling = False
            self._say("ok")
        while self._queued and self.state in ("Idle", "Run", "Alarm") and not (self._dwelling or self._deaf):
            if reply := self._execute(self._queued.popleft()):
                self._say(reply)

    def _homes(self, axis: int) -> bool:
        if self.firmware == "grblHAL":
            return any(int(self.settings[number]) >> axis & 1 for number in (44, 45, 46))
        return self.firmware == "GRBL" or self.homing_cycles.get("XYZ"[axis], 0) > 0

    def _travel(self, seconds: float) -> None:
        target, speed = self._moves[0]
        distance = float(np.linalg.norm(target - self.position))
        if distance > speed * seconds:
            self.position = self.position + (target - self.position) * speed * seconds / distance
        else:
            self.position = self._moves.popleft()[0]
            self.arrivals.append(self.position)
        self.state = "Run" if self._moves else "Idle"

    def _execute(self, line: str) -> str:
        if len(line) > _LONGEST_LINE:
            return "error:11"
        if line.startswith("$"):
            return self._system(line)
        if line and self.state == "Alarm":
            return "error:9"
        if not re.fullmatch(r"([A-Z][-+]?(\d+\.?\d*|\.\d+))*", line):
            return "error:2" if line[0].isalpha() else "error:1"
        words = [(letter, float(number)) for letter, number in re.findall(r"([A-Z])([^A-Z]+)", line)]
        codes, values = {number for letter, number in words if letter == "G"}, dict(words)
        if codes - {0, 1, 4, 20, 21, 53, 90, 91, 94} or values.keys() - set("GXYZFP"):
            return "error:20"
        self._scale = 25.4 if 20 in codes else 1.0 if 21 in codes else self._scale
        self._relative = 91 in codes or (self._relative and 90 not in codes)
        self._feed = values["F"] * self._scale if "F" in values else self._feed
        if 4 in codes:
            self._dwelling = True
            return ""
        return self._plan(codes, values) if values.keys() & set("XYZ") else "ok"

    def _plan(self, codes: set[float], values: dict[str, float]) -> str:
        if 1 in codes and not self._feed:
            return "error:22"
        target = (self._moves[-1][0] if self._moves else self.position).copy()
        zero = np.zeros(3) if 53 in codes else target.copy() if self._relative else self.work_offset
        for axis, letter in enumerate("XYZ"):
            if letter in values:
                steps = self.settings[100 + axis]
                target[axis] = round((zero[axis] + values[letter] * self._scale) * steps) / steps
        if self.settings[20] and not all(-self.settings[130 + n] <= target[n] <= 0 for n in range(3)):
            self.hit_limit(2)
            return ""
        self._moves.append((target, self._feed / 60 if 1 in codes else 100.0))
        return "ok"

    def _system(self, line: str) -> str:
        if self.state == "Run":
            return "error:8"
        if line == "$$":
            listed = (number for number in self.settings if number not in self.hidden_settings)
            return "".join(f"${number}={self.settings[number]:g}\r\n" for number in listed) + "ok"
        if line == "$I":
            return f"[VER:{self.build}]\r\nok"
        if line == "$#":
            home = f"[HOME:0.000,0.000,0.000:{self._homed @ [1, 2, 4]}]\r\n" * (self.firmware == "grblHAL")
            return f"[G54:{','.join(f'{value:.3f}' for value in self.work_offset)}]\r\n{home}ok"
        asked = re.fullmatch(r"\$/AXES/(.)/HOMING/CYCLE", line)
        if asked and self.firmware == "FluidNC" and asked[1] in self.homing_cycles:
            return f"{line.lower()}={self.homing_cycles[asked[1]]}\r\nok"
        if line == "$X":
            self.state = "Idle"
            return "[MSG:Caution: Unlocked]\r\nok"
        if line != "$H":
            return "error:3"
        if not int(self.settings[22]) & 1:
            return "error:5"
        self.state, self._left_s = "Home", self.homing_s
        return ""

    def _report(self) -> None:
        if self.state == "Home":
            return

        def shown(values: Array) -> str:
            return ",".join(f"{v / 25.4:.4f}" if self.settings[13] else f"{v:.3f}" for v in values)

        machine = int(self.settings[10]) & 1
        place = (
            f"MPos:{shown(self.position)}" if machine else f"WPos:{shown(self.position - self.work_offset)}"
        )
        offset = "" if self._reports % _REPORTS_PER_OFFSET else f"|WCO:{shown(self.work_offset)}"
        if self.firmware == "grblHAL" and not int(self.settings[10]) & 32:
            offset = ""
        self._reports += 1
        self._say(f"<{self.state}|{place}|FS:0,0{offset}>")

    def _say(self, text: str) -> None:
        self.output += text.encode() + b"\r\n"


class GrblServer:
    """Serves a `GrblController` over TCP.

    `boot_s` is how long the controller takes to restart on a connection; with None it does not.
    """

    def __init__(
        self, listener: socket.socket, controller: GrblController, boot_s: float | None = 0.1
    ) -> None:
        self._listener, self._controller, self._boot_s = listener, controller, boot_s
        self.lock = threading.Lock()
        """Hold it to act on the controller from another thread."""

    def serve(self, ending: threading.Event) -> None:
        """Serve one client at a time until `ending` is set."""
        while link := accept(self._listener, ending):
            with link, suppress(OSError):
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._controller.output.clear()
                if self._boot_s is not None:
                    ending.wait(self._boot_s)
                    self._controller.power_up()
                self._converse(link, ending)

    def _converse(self, link: socket.socket, ending: threading.Event) -> None:
        controller, last_s = self._controller, time.monotonic()
        while not ending.is_set():
            data = b""
            if is_readable(link, _TICK_S) and not (data := link.recv(128)):
                return
            with self.lock:
                controller.receive(data)
                seconds, last_s = time.monotonic() - last_s, time.monotonic()
                controller.advance(seconds)
                link.sendall(controller.output)
                controller.output.clear()
