"""USBTMC through pyvisa-py and pyusb, with their habits kept in bounds."""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from recon.core.errors import import_extra
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.lecroy.link import too_long

_PURPOSE = "An oscilloscope on USB"
_SLOWEST_BYTES_PER_S = 4e6


class UsbLink:
    """A transfer cannot be interrupted: it ends with its data or its timeout."""

    def __init__(self, resource: str, timeout_s: float, check: Callable[[], None]) -> None:
        self.address, self._timeout_s, self._check = resource, timeout_s, check
        self._visa = import_extra("pyvisa", "usb", _PURPOSE)
        import_extra("usb", "usb", _PURPOSE)
        import_extra("pyvisa_py", "usb", _PURPOSE)
        try:
            self._instrument = self._visa.ResourceManager("@py").open_resource(resource)
        except Exception as error:  # pyvisa-py raises plain Exception too.
            raise DigitizerError(
                Fault.UNREACHABLE,
                f"{resource} cannot be opened ({str(error).partition(chr(10))[0]}). Check the cable and the "
                "serial number, that libusb is installed, and that this user may write to the device.",
            ) from error

    def write(self, message: str) -> None:
        with self._named_faults():
            self._instrument.write_raw(message.encode("ascii") + b"\n")

    def read_into(self, space: memoryview) -> int:
        with self._named_faults():
            self._instrument.timeout = 1000 * (self._timeout_s + space.nbytes / _SLOWEST_BYTES_PER_S)
            # pyvisa-py takes a full request for the end of the message, so ask for more than can come.
            reply, _ = self._instrument.visalib.read(self._instrument.session, space.nbytes + 1)
        if len(reply) > space.nbytes:
            raise too_long(self.address, space)
        space[: len(reply)] = reply
        return len(reply)

    @contextmanager
    def _named_faults(self) -> Iterator[None]:
        self._check()
        try:
            yield
        except self._visa.VisaIOError as error:
            raise DigitizerError(
                Fault.SILENT,
                f"{self.address} does not answer ({error.abbreviation}). Check that its remote control is "
                "set to USBTMC, or raise digitizer.timeout_s.",
            ) from error
        except struct.error as error:
            raise DigitizerError(
                Fault.BAD_DATA, f"{self.address} sent a transfer that is not USBTMC. Check the cable."
            ) from error
        except (OSError, ValueError) as error:
            raise DigitizerError(
                Fault.DISCONNECTED,
                f"{self.address} is gone from the bus ({error}). Check the cable, then start again.",
            ) from error

    def close(self) -> None:
        with suppress(Exception):  # An unplugged device fails in many ways, and nothing is left to do.
            self._instrument.close()
