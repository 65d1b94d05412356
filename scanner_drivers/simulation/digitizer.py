"""The simulated digitizer, which runs the simulator in a child process."""

import json
import threading
from contextlib import suppress
from typing import Any, Literal

from recon.core.arrays import Vector3
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.scanner import Scanner
from scanner_drivers.addresses import LOOPBACK
from scanner_drivers.digitizer import Device, DigitizerError, Fault, Origin
from scanner_drivers.processes import end_child, start_child
from scanner_drivers.settings import DigitizerSettings
from scanner_drivers.simulation.settings import SimulatorSettings
from scanner_drivers.waiting import GLANCE_S, Interruption, not_open
from scanner_drivers.zeromq.client import ZeroMqDigitizer
from scanner_drivers.zeromq.settings import ZeroMqSettings


class SimulatedSettings(DigitizerSettings):
    """Settings of the simulated digitizer."""

    kind: Literal["simulated"] = "simulated"

    @property
    def origin(self) -> Origin:
        """Where the frames come from: a simulation."""
        return Origin.SIMULATION


class _Child:
    def __init__(self, order: dict[str, Any]) -> None:
        self._process = start_child("scanner_drivers.simulation.process")
        self._answer = b""
        self._thread = threading.Thread(target=self._ask, args=(order,), name="simulator start", daemon=True)
        self._thread.start()

    def _ask(self, order: dict[str, Any]) -> None:
        assert self._process.stdin
        assert self._process.stdout
        with suppress(OSError):  # A child that died leaves no answer, which `port` reports.
            self._process.stdin.write(json.dumps(order).encode() + b"\n")
            self._process.stdin.flush()
            self._answer = self._process.stdout.readline()

    def port(self, interruption: Interruption) -> int:
        """Wait until the child is ready, and return its port."""
        while self._thread.is_alive():
            interruption.check()
            self._thread.join(GLANCE_S)
        if not self._answer:
            raise DigitizerError(
                Fault.UNREACHABLE, "The simulator ended while it prepared. The terminal shows why."
            )
        answer = json.loads(self._answer)
        if "error" in answer:
            raise InputError(answer["error"])
        return int(answer["port"])

    def end(self) -> None:
        self._process.kill()  # It holds nothing worth saving, and may be deep in a compilation.
        self._thread.join(2.0)
        end_child(self._process)


class SimulatedDigitizer:
    """The `Digitizer` of the simulator. Its process starts at construction, to prepare while the app does."""

    def __init__(self, settings: SimulatedSettings, scanner: Scanner, simulator: SimulatorSettings) -> None:
        self._settings, self._scanner = settings, scanner
        self._order = {
            "scanner": scanner.model_dump(mode="json"),
            "simulator": simulator.model_dump(mode="json"),
        }
        self._interruption = Interruption()
        self._empty = False
        self._sample_m: Vector3 | None = None
        self._client: ZeroMqDigitizer | None = None
        self._child: _Child | None = _Child(self._order)

    def open(self) -> Device:
        """Wait for the simulator's process, and connect to it."""
        self._child = self._child or _Child(self._order)
        port = self._child.port(self._interruption)
        link = ZeroMqSettings(host=LOOPBACK, port=port, timeout_s=self._settings.timeout_s)
        self._client = ZeroMqDigitizer(link, self._scanner)
        self._interruption.check()
        return self._client.open()

    def start(self, frames: int | None = None) -> None:
        """Start acquiring `frames` frames, or an endless stream."""
        client = self._open_client
        client.empty_bore(self._empty)
        client.place_sample(self._sample_m)
        client.start(frames)

    def read(self, timeout_s: float) -> Frame | None:
        """Return the next frame, or None if none arrives within `timeout_s`."""
        return self._open_client.read(timeout_s)

    def is_frame_waiting(self) -> bool:
        """Return whether the next frame has already arrived."""
        return self._client is not None and self._client.is_frame_waiting()

    def stop(self) -> None:
        """Stop acquiring."""
        if self._client:
            self._client.stop()

    def close(self) -> None:
        """Disconnect, and end the simulator's process."""
        client, child, self._client, self._child = self._client, self._child, None, None
        if client:
            client.close()
        if child:
            child.end()
        self._interruption.clear()

    def interrupt(self) -> None:
        """Abort a blocking call from another thread."""
        self._interruption.set()
        if client := self._client:
            client.interrupt()

    def empty_bore(self, empty: bool) -> None:
        """Empty or refill the bore, from the next start on."""
        self._empty = empty

    def place_sample(self, position_m: Vector3 | None) -> None:
        """Replace the phantom by a point sample at this position, from the next start on. None undoes it."""
        self._sample_m = position_m

    @property
    def _open_client(self) -> ZeroMqDigitizer:
        if self._client is None:
            raise not_open()
        return self._client
