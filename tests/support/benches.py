"""Each driver with its emulator on loopback, and the same faults for all of them."""

import struct
import threading
import time
from contextlib import ExitStack, closing
from unittest import mock

import numpy as np
import pytest

import config
from recon.scanner import Scanner
from scanner_drivers.digitizer import DigitizerError
from scanner_drivers.lecroy.settings import LeCroySettings
from scanner_drivers.ni.daqmx import library
from scanner_drivers.ni.settings import NiSettings
from scanner_drivers.red_pitaya.settings import RedPitayaSettings
from scanner_drivers.simulation.lecroy_scope import EmulatedScope
from scanner_drivers.simulation.ni_card import EmulatedCard
from scanner_drivers.simulation.ni_interpreter import installed
from scanner_drivers.simulation.serving import Endpoint, WireProtocol, open_server
from scanner_drivers.zeromq import wire
from scanner_drivers.zeromq.settings import ZeroMqSettings
from tests.support.fake_usb import RESOURCE, FakeUsb
from tests.support.wiretap import Wiretap

PATIENCE_S = 30
SCANNER = Scanner(
    sample_rate_hz=2.5e6,
    samples=4896,
    trajectory={"kind": "lissajous"},
    receiver={"channels": 2, "volts_per_count": [2e-5, 3e-5]},
)
DRIVE = [{"limit_v": 0.8, "offset_v": 0.1, "sines": [{"drive": 1, "amplitude_v": 0.5}]}]
NOISE = np.random.default_rng(5).bytes(4096)


def loop_settings(digitizer=None, scanner=SCANNER):
    """All the settings, with a reconstruction that is quick to prepare."""
    recon = {"method": "xspace", "corrections": {"min_frequency_hz": 35e3, "max_frequency_hz": 1e6}}
    return config.Settings(scanner=scanner, recon=recon, **({"digitizer": digitizer} if digitizer else {}))


def tones(scanner, delay_s=0.0):
    """(channels, samples) counts. Half a sample of delay changes them by hundreds."""
    turns = 2 * np.pi * (np.arange(scanner.samples) / scanner.sample_rate_hz + delay_s) / scanner.duration_s
    channels = np.arange(scanner.receiver.channels)[:, None]
    return 6000 * np.sin(3 * turns + channels) + 3000 * np.cos((scanner.samples // 9 + 7 * channels) * turns)


class ToneSource:
    """The tones, on a level that gives away the frame's number."""

    def __init__(self, scanner):
        self.scanner, self.empty, self.sample_m = scanner, False, None
        self.gain = 1

    def render(self, number, delay_s=0.0):
        counts = self.gain * tones(self.scanner, delay_s) + 100 * (number % 100)
        return np.rint(counts).clip(-32768, 32767).astype(np.int16)


def true_number(frame, device, scanner=SCANNER, tolerance=4):
    """Fails unless the frame is whole, in the right volts and at the time that it claims. Modulo 100."""
    offsets = np.array(device.offset_volts or 0.0).reshape(-1, 1)
    volts = frame.samples * np.array(device.volts_per_count)[:, None] + offsets
    rest = volts / scanner.receiver.gains[:, None] - tones(scanner, frame.delay_s)
    number = round(rest.mean() / 100)
    assert np.abs(rest - 100 * number).max() < tolerance
    return number


def wait_until(condition, patience_s=PATIENCE_S):
    deadline = time.monotonic() + patience_s
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


def take(digitizer, count):
    frames = []
    deadline = time.monotonic() + PATIENCE_S
    while len(frames) < count:
        assert time.monotonic() < deadline, f"only {len(frames)} of {count} frames came"
        if frame := digitizer.read(0.05):
            frames.append(frame)
    return frames


def read_until_fault(digitizer):
    """The error, and the frames before it."""
    frames = []
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        try:
            if frame := digitizer.read(0.05):
                frames.append(frame)
        except DigitizerError as error:
            return error, frames
    pytest.fail(f"no fault, after {len(frames)} frames")


class Bench(ExitStack):
    protocol = None

    def __init__(self, source=None, paced=False):
        super().__init__()
        self.source, self.paced = source or ToneSource(SCANNER), paced
        self.scanner = self.source.scanner
        self.damage = self.enter_context(ExitStack())
        self._power = self.enter_context(ExitStack())
        self._switch_on()
        self.taps = [self.enter_context(closing(Wiretap(port))) for port in self.ports()]

    def _switch_on(self):
        endpoint, ending = Endpoint(self.protocol, 0), threading.Event()
        self.server, self.port = self._power.enter_context(
            open_server(endpoint, self.scanner, lambda: self.source, self.paced)
        )
        thread = threading.Thread(target=self.server.serve, args=(ending,))
        thread.start()
        self._power.callback(thread.join)
        self._power.callback(ending.set)

    def ports(self):
        return [self.port]

    def address(self):
        return {"host": "127.0.0.1", "port": self.taps[0].port}

    def settings(self, **changes):
        return self.settings_type(**{"timeout_s": PATIENCE_S, **self.address(), **changes})

    def digitizer(self, **changes):
        return self.enter_context(closing(self.settings(**changes).create(self.scanner)))

    def patch(self, target, name, value):
        self.damage.enter_context(mock.patch.object(target, name, value))

    def wrap(self, target, name, change):
        """Pass what a method returns through `change`."""
        method = getattr(target, name)
        self.patch(target, name, lambda *arguments: change(method(*arguments)))

    def repair(self):
        self.damage.close()
        for tap in self.taps:
            tap.cut_after = None

    def silence(self):
        for tap in self.taps:
            self.patch(tap, "silent", True)

    def close_in_mid_frame(self):
        self.taps[-1].cut_after = 3 * self.scanner.samples + 1

    def switch_off(self):
        self._power.close()

    def restart(self):
        self.switch_off()
        self._switch_on()
        for tap, port in zip(self.taps, self.ports(), strict=True):
            tap.target_port = port


class ZeroMqBench(Bench):
    protocol, settings_type = WireProtocol.ZMQ, ZeroMqSettings

    def no_trigger(self):
        self.patch(self.server, "_advance", lambda run: 1.0)

    def garbage(self):
        self.wrap(wire.FrameHeader, "encode", lambda header: NOISE)

    def wrong_length(self):
        self.wrap(self.source, "render", lambda samples: samples.ravel()[:-1])

    def huge_length(self):
        self.wrap(self.source, "render", lambda samples: np.zeros(2**23 + 10 * samples.size, np.int16))

    def changed_frame_size(self):
        self.wrap(self.source, "render", lambda samples: np.tile(samples, 2))


class ScopeFaults:
    settings_type = LeCroySettings

    def no_trigger(self):
        self.scope.values["EX10:TRLV"] = "3.9"

    def wrong_length(self):
        self.wrap(self.scope, "_waveform", lambda pieces: [*pieces[:-1], pieces[-1][:-10]])

    def changed_frame_size(self):
        self.scope.values["TDIV"] = "1E-4"


class VicpBench(ScopeFaults, Bench):
    protocol = WireProtocol.LECROY

    @property
    def scope(self):
        return self.server.scope

    def garbage(self):
        self.patch(self.server, "_blocks", lambda reply, sequence: [NOISE] if reply else [])

    def huge_length(self):
        header = struct.pack(">BBBxI", 0x81, 1, 0, 2**32 - 1)
        self.patch(self.server, "_blocks", lambda reply, sequence: [header] if reply else [])


class UsbBench(ScopeFaults, Bench):
    def _switch_on(self):
        self.scope = EmulatedScope(self.source, self.paced)
        self.usb = FakeUsb(self.scope)
        # In place before pyvisa-py is imported, which looks at the bus.
        self.enter_context(mock.patch("usb.backend.libusb1.get_backend", return_value=self.usb))

    def ports(self):
        return []

    def address(self):
        return {"resource": RESOURCE}

    def repair(self):
        super().repair()
        self.usb.plugged = True

    def silence(self):
        self.patch(self.usb, "silent", True)

    def close_in_mid_frame(self):
        self.usb.unplug_after = 2048

    def switch_off(self):
        self.usb.plugged = False

    def restart(self):
        self.switch_off()
        self._switch_on()

    def garbage(self):
        self.patch(self.usb, "mangle", lambda transfer: transfer[:12] + NOISE[: len(transfer) - 12])

    def huge_length(self):
        self.patch(self.usb, "mangle", lambda transfer: transfer[:4] + b"\xff" * 4 + transfer[8:])


class RedPitayaBench(Bench):
    protocol, settings_type = WireProtocol.REDPITAYA, RedPitayaSettings

    @property
    def board(self):
        return self.server.board

    def ports(self):
        return [self.port, self.port + 1]

    def address(self):
        return {**super().address(), "data_port": self.taps[1].port}

    def no_trigger(self):
        self.patch(self.server, "_status_byte", lambda: 0)

    def garbage(self):
        self.patch(self.server, "_trailer", lambda backlog, moved: NOISE[:21])

    def wrong_length(self):
        self.wrap(self.server._inputs, "samples", lambda samples: samples[:-3])

    def huge_length(self):
        self.wrap(self.server._inputs, "samples", lambda samples: np.tile(samples, (100, 1)))

    def changed_frame_size(self):
        self.wrap(self.board, "_get", lambda reply: "64" if reply == "50" else reply)


class NiBench(Bench):
    settings_type = NiSettings

    def _switch_on(self):
        self.card = EmulatedCard(self.source, self.paced)
        self.daqmx = self.enter_context(installed(self.card))

    def ports(self):
        return []

    def address(self):
        return {"device": "Dev1", "buffer_s": 300}

    def fail(self, call, code):
        error = library().errors.DaqError("", code)
        self.patch(self.daqmx, call, mock.Mock(side_effect=error))

    def repair(self):
        super().repair()
        self.card.is_plugged = True

    def switch_off(self):
        self.card.is_plugged = False

    close_in_mid_frame = switch_off

    def restart(self):
        self.daqmx.reset_device("Dev1")

    def no_trigger(self):
        self.patch(self.card, "is_clocked", False)

    def silence(self):
        self.fail("read_binary_i16", -200284)

    def garbage(self):
        self.fail("read_binary_i16", -200361)  # The driver passes no broken samples on.

    def wrong_length(self):
        self.wrap(self.daqmx, "read_binary_i16", lambda reply: (reply[0], reply[1] - 1))

    def huge_length(self):
        self.wrap(self.daqmx, "get_read_attribute_uint32", lambda count: 2**32 - 1 if count > 2 else count)
        self.card.advance(self.card.position + self.scanner.samples)

    def changed_frame_size(self):
        self.patch(self.card, "clock_hz", 99e6)


BENCHES = {
    "zeromq": ZeroMqBench,
    "vicp": VicpBench,
    "usbtmc": UsbBench,
    "redpitaya": RedPitayaBench,
    "ni": NiBench,
}
