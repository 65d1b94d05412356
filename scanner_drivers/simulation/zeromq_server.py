"""The simulated scanner behind the ZeroMQ wire format."""

import math
import threading
import time
from dataclasses import dataclass

import zmq
from pydantic import ValidationError

from recon.core.arrays import Array
from scanner_drivers.digitizer import Fault
from scanner_drivers.simulation.source import FrameSource, HoldsSignal
from scanner_drivers.zeromq import wire

_IDLE_S = 0.1
_CATCH_UP_S = 0.2
"""Beyond this lag the simulator lets its clock slip, so that its delays do not count as lost frames."""
# The physics of a frame takes about half a millisecond, so faster frames share it for this long.
_SHORTEST_PHYSICS_S, _HELD_S, _HELD_UNPACED_S = 0.002, 0.006, 0.02
# Unpaced, small frames leave in bursts, since waking the network thread costs more than sending one.
_BURST_BYTES = 2**17
_MORE, _MORE_AT_ONCE = int(zmq.SNDMORE), int(zmq.SNDMORE | zmq.NOBLOCK)


@dataclass
class _Run:
    client: bytes
    program: str
    label: int
    credit: int
    left: float
    due_s: float
    rendered: Array | None = None


class ZeroMqServer:
    """Serves a `FrameSource` over ZeroMQ, one run at a time. Frame numbers continue from run to run."""

    def __init__(self, socket: "zmq.Socket[bytes]", source: FrameSource, paced: bool) -> None:
        self._socket, self._source, self._paced = socket, source, paced
        socket.router_mandatory = 1  # Sending to a client that has gone then fails, which ends its run.
        self._poller = zmq.Poller()
        self._poller.register(socket, zmq.POLLIN)
        self._run: _Run | None = None
        self._number = 0
        self._render_s = 0.0
        scanner = source.scanner
        self._interval_s, self._duration_s = scanner.interval_s, scanner.duration_s
        self._burst = max(1, _BURST_BYTES // (2 * math.prod(scanner.frame_shape)))
        if isinstance(source, HoldsSignal) and scanner.interval_s < _SHORTEST_PHYSICS_S:
            source.hold_signal(int((_HELD_S if paced else _HELD_UNPACED_S) / scanner.interval_s))
        self._description = wire.Description(
            version=wire.VERSION,
            name="fieldfree simulator",
            channels=scanner.receiver.channels,
            samples=scanner.samples,
            sample_rate_hz=scanner.sample_rate_hz,
            volts_per_count=tuple(scanner.receiver.gains),
            paced=paced,
            simulated=True,
        )

    def serve(self, ending: threading.Event) -> None:
        """Answer requests and send frames until `ending` is set."""
        while not ending.is_set():
            wait_s = min(self._advance(self._run), _IDLE_S) if self._run else _IDLE_S
            if self._poller.poll(int(wait_s * 1000)):
                client, *parts = self._socket.recv_multipart()
                self._obey(client, parts[0])
            elif 0 < wait_s < 0.001:
                time.sleep(wait_s)  # Polling counts in whole milliseconds.

    def _advance(self, run: _Run) -> float:
        """Take the run's next step if it is time, or return how long it is until then."""
        if not self._paced:
            if not run.credit:
                return math.inf
            count = int(min(self._burst, run.credit, run.left))
            for samples in [self._render(self._number + ahead) for ahead in range(count)]:
                if self._run:
                    self._send_frame(run, samples, time.time())
            return 0.0
        ahead_s = run.due_s - time.perf_counter()
        if run.rendered is None and run.credit:
            # Render as late as is safe, so that the cores are free while the last frame is reconstructed.
            lead_s = 1.25 * self._render_s + 0.002
            if ahead_s > lead_s:
                return ahead_s - lead_s
            run.rendered = self._render(self._number)
            return 0.0
        if ahead_s > 0:
            return ahead_s
        if run.rendered is None:
            self._number += 1
        else:
            self._send_frame(run, run.rendered, time.time() + ahead_s - self._duration_s)
        run.rendered = None
        run.due_s += self._interval_s + max(0.0, -ahead_s - _CATCH_UP_S)
        return 0.0

    def _render(self, number: int) -> Array:
        began_s = time.perf_counter()
        samples = self._source.render(number).astype("<i2", order="C", copy=False)
        self._render_s += 0.2 * (time.perf_counter() - began_s - self._render_s)
        return samples

    def _send_frame(self, run: _Run, samples: Array, timestamp_s: float) -> None:
        header = wire.FrameHeader(
            run=run.label,
            number=self._number,
            timestamp_s=timestamp_s,
            sent_s=time.time(),
            background=self._source.empty,
        )
        self._number += 1
        run.credit -= 1
        run.left -= 1
        if not self._send(run.client, header, samples) or not run.left:
            self._run = None

    def _send(self, client: bytes, message: wire.Reply, samples: Array | None = None) -> bool:
        """Send a message, and return whether the client is still connected."""
        try:
            self._socket.send(client, _MORE_AT_ONCE)
        except zmq.ZMQError:
            return False
        if samples is None:
            self._socket.send(message.encode())
        else:
            self._socket.send(message.encode(), _MORE)
            self._socket.send(samples.data, copy=False)
        return True

    def _obey(self, client: bytes, text: bytes) -> None:
        try:
            request = wire.REQUESTS.validate_json(text)
        except ValidationError as error:
            reason = f"the request is not in wire format {wire.VERSION} ({wire.complaint(error)})."
            self._send(client, wire.Failure(fault=Fault.BAD_DATA, message=reason))
            return
        run = self._run
        if isinstance(request, wire.Hello):
            self._send(client, self._description)
        elif isinstance(request, wire.Start):
            self._start(client, request)
        elif run and run.client == client:
            if isinstance(request, wire.Stop):
                self._run = None
            elif request.run == run.label:
                run.credit = min(run.credit + request.frames, wire.MOST_CREDIT)

    def _start(self, client: bytes, request: wire.Start) -> None:
        # A program may replace its own run, whose connection can linger on after a pulled cable.
        run = self._run
        is_foreign = run and run.client != client and (not run.program or run.program != request.program)
        # Only by sending can a ROUTER learn whether the owner is still connected.
        if run and is_foreign and self._send(run.client, self._description):
            reason = "another program is acquiring. Stop it there first."
            self._send(client, wire.Failure(fault=Fault.REFUSED, message=reason))
            return
        self._source.empty, self._source.sample_m = request.empty, request.sample_m
        left = math.inf if request.frames is None else request.frames
        due_s = time.perf_counter() + self._source.scanner.duration_s
        self._run = _Run(client, request.program, request.run, request.credit, left, due_s) if left else None
