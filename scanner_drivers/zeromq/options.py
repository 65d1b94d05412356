"""The keys of the `[digitizer]` table of kind "zmq"."""

from typing import Literal, Self

from pydantic import model_validator

from recon.core.model import FilePath, setting
from scanner_drivers.addresses import Host, Port
from scanner_drivers.settings import DriverSettings


class ZeroMqOptions(DriverSettings):
    """Settings of the ZeroMQ digitizer."""

    kind: Literal["zmq"] = "zmq"
    host: Host = setting(..., "Where the bridge or `fieldfree simulate` listens.")
    port: Port = setting(..., "Its TCP port.")
    server_key: FilePath | None = setting(None, "For CURVE: the file with the server's public key.")
    secret_key: FilePath | None = setting(None, "For CURVE: the file with this computer's pair of keys.")

    @model_validator(mode="after")
    def _both_keys_or_none(self) -> Self:
        if (self.server_key is None) != (self.secret_key is None):
            raise ValueError("CURVE needs both server_key and secret_key; give both or neither")
        return self
