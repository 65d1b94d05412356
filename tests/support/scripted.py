"""A third party's driver, any of whose calls a test can block or break."""

import time

from recon.core.frame import Frame
from scanner_drivers import Device, DriverSettings
from tests.support.benches import SCANNER, ToneSource, loop_settings


class ScriptedDigitizer:
    def __init__(self, may_drive=True):
        self.calls, self.hooks, self.number = [], {}, 0
        digitizer, drives = self, may_drive

        class ScriptedSettings(DriverSettings):
            @property
            def may_drive(self):
                return drives

            def create(self, scanner):
                digitizer.note("create")
                return digitizer

        self.settings = loop_settings().replace(digitizer=ScriptedSettings(kind="scripted"))

    def fail(self, call, error):
        def hook():
            raise error

        self.hooks[call] = hook

    def note(self, call):
        self.calls.append(call)
        self.hooks.get(call, lambda: None)()

    def open(self):
        self.note("open")
        return Device("scripted")

    def start(self, frames=None):
        self.note("start")

    def read(self, timeout_s):
        self.note("read")
        time.sleep(0.002)
        self.number += 1
        return Frame(ToneSource(SCANNER).render(self.number), self.number, received_s=time.perf_counter())

    def stop(self):
        self.note("stop")

    def close(self):
        self.note("close")

    def interrupt(self):
        self.note("interrupt")
