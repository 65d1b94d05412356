"""An OpenIGTLink client on loopback, which decodes with pyigtl and also checks what pyigtl does not."""

import socket
import struct
from contextlib import closing

from pyigtl.messages import CRC64, MessageBase


def connect(port):
    return closing(socket.create_connection(("127.0.0.1", port), timeout=180))


def _read(link, count):
    data = b""
    while len(data) < count:
        more = link.recv(count - len(data))
        assert more, "The server hung up."
        data += more
    return data


def next_message(link):
    header = _read(link, MessageBase.IGTL_HEADER_SIZE)
    fields = MessageBase.parse_header(header)
    body = _read(link, fields["body_size"])
    assert struct.unpack(">Q", header[-8:]) == (CRC64(body),)
    message = MessageBase.create_message(fields["message_type"])
    message.unpack(fields, body)
    return message


def receive(link, name):
    """The next message of that name."""
    while (message := next_message(link)).device_name != name:
        pass
    return message
