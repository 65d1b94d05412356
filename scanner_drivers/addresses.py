"""Host names and ports in settings."""

import ipaddress
import re
from typing import Annotated

from pydantic import AfterValidator, Field

LOOPBACK = "127.0.0.1"


def _plain_host(host: str) -> str:
    host = host.strip()
    if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,62}(\.[\w-]{1,63})*\.?", host, re.ASCII):
        raise ValueError(
            f"{host!r} is not a host; give a name or an IPv4 address alone, without a scheme or a port"
        )
    return host


def _plain_serial_port(port: str) -> str:
    # Others of pyserial's addresses write files or load classes.
    if not re.fullmatch(r"(socket|rfc2217)://[\w.-]+:\d{1,5}|(?!.*://)\S.*", port):
        raise ValueError(f"{port!r} is no port; give a device's name, or socket://HOST:PORT")
    return port


SerialPort = Annotated[str, AfterValidator(_plain_serial_port)]
Host = Annotated[str, AfterValidator(_plain_host)]
Port = Annotated[int, Field(ge=1, le=65535)]


def is_loopback(host: str) -> bool:
    """Return whether a host is a loopback address or "localhost"."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
