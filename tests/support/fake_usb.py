"""A pyusb back end with one USBTMC oscilloscope on its bus, so that pyvisa-py and pyusb run unchanged."""

import array
import errno
import struct
import time
from types import SimpleNamespace

import usb.backend
import usb.core

SERIAL = "LCRY0001"
RESOURCE = f"USB0::0x05FF::0x1023::{SERIAL}::INSTR"
_HEADER = struct.Struct("<BBBxIB3x")
_PACKET = 512


class FakeUsb(usb.backend.IBackend):
    def __init__(self, scope):
        self.scope = scope
        self.plugged = True
        self.silent = False
        self.unplug_after = None
        self.longest_transfer = 2**30
        self.mangle = lambda transfer: transfer
        self._message = self._reply = self._transfer = b""
        self._request = None

    def enumerate_devices(self):
        return ["scope"] if self.plugged else []

    def get_device_descriptor(self, device):
        zeros = "bDeviceClass bDeviceSubClass bDeviceProtocol bcdDevice iManufacturer iProduct"
        return SimpleNamespace(
            **dict.fromkeys(zeros.split(), 0),
            **dict.fromkeys(["bDescriptorType", "bNumConfigurations", "address", "bus", "port_number"], 1),
            bLength=18,
            bcdUSB=0x200,
            bMaxPacketSize0=64,
            idVendor=0x05FF,
            idProduct=0x1023,
            iSerialNumber=3,
            port_numbers=(1,),
            speed=3,
        )

    def get_configuration_descriptor(self, device, configuration):
        return SimpleNamespace(
            bLength=9,
            bDescriptorType=2,
            wTotalLength=32,
            bNumInterfaces=1,
            bConfigurationValue=1,
            iConfiguration=0,
            bmAttributes=0xC0,
            bMaxPower=0,
            extra_descriptors=[],
        )

    def get_interface_descriptor(self, device, interface, alternative, configuration):
        if alternative:
            raise IndexError(alternative)
        return SimpleNamespace(
            bLength=9,
            bDescriptorType=4,
            bInterfaceNumber=0,
            bAlternateSetting=0,
            bNumEndpoints=2,
            bInterfaceClass=0xFE,
            bInterfaceSubClass=3,
            bInterfaceProtocol=1,
            iInterface=0,
            extra_descriptors=[],
        )

    def get_endpoint_descriptor(self, device, endpoint, interface, alternative, configuration):
        return SimpleNamespace(
            bLength=7,
            bDescriptorType=5,
            bEndpointAddress=(0x02, 0x81)[endpoint],
            bmAttributes=2,
            wMaxPacketSize=_PACKET,
            bInterval=0,
            bRefresh=0,
            bSynchAddress=0,
            extra_descriptors=[],
        )

    def open_device(self, device):
        return device

    def get_configuration(self, handle):
        return 1

    def close_device(self, handle):
        pass

    def claim_interface(self, handle, interface):
        pass

    def release_interface(self, handle, interface):
        pass

    def ctrl_transfer(self, handle, kind, request, value, index, space, timeout):
        self._check_plug()
        if kind == 0x80:  # A string descriptor: the languages, or the serial number.
            text = SERIAL.encode("utf-16-le") if value & 0xFF else b"\x09\x04"
            return self._deliver(bytes([len(text) + 2, 3]) + text, space)
        return self._deliver(b"\x01" + bytes(23) if request == 7 else b"\x81\x00", space)

    def bulk_write(self, handle, endpoint, interface, content, timeout):
        self._check_plug()
        kind, tag, inverse, length, flags = _HEADER.unpack_from(content)
        assert tag == ~inverse & 0xFF != 0
        assert len(content) % 4 == 0
        if kind == 2:
            self._request, self._transfer = (tag, length), b""
        else:
            self._message += bytes(content[12 : 12 + length])
            if flags & 1:
                self._reply, self._message = b"".join(self.scope.execute(self._message)), b""
        return len(content)

    def bulk_read(self, handle, endpoint, interface, space, timeout):
        self._check_plug()
        if self._request and self._reply:
            (tag, most), self._request = self._request, None
            count = min(most, self.longest_transfer)
            payload, self._reply = self._reply[:count], self._reply[count:]
            header = _HEADER.pack(2, tag, ~tag & 0xFF, len(payload), not self._reply)
            self._transfer = self.mangle(header + payload + bytes(-len(payload) % 4))
        if self.silent or not self._transfer:
            time.sleep(timeout / 1000)
            raise usb.core.USBTimeoutError("Operation timed out", errno=errno.ETIMEDOUT)
        if self.unplug_after is not None and len(self._transfer) > self.unplug_after:
            self._transfer, self.unplug_after, self.plugged = self._transfer[: self.unplug_after], None, False
        count = self._deliver(self._transfer, space)
        self._transfer = self._transfer[count:]
        return count

    def _check_plug(self):
        if not self.plugged:
            raise usb.core.USBError("No such device", errno=errno.ENODEV)

    @staticmethod
    def _deliver(content, space):
        content = content[: len(space)]
        space[: len(content)] = array.array("B", content)
        return len(content)
