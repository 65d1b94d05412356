"""What the oscilloscope's driver needs of a cable."""

from typing import Protocol

from scanner_drivers.digitizer import DigitizerError, Fault


class ScopeLink(Protocol):
    address: str

    def write(self, message: str) -> None: ...

    def read_into(self, space: memoryview) -> int:
        """Receive one whole reply, and return its length."""

    def close(self) -> None: ...


def too_long(address: str, space: memoryview) -> DigitizerError:
    return DigitizerError(
        Fault.WRONG_SIZE,
        f"{address} sent more than the {space.nbytes} bytes that were expected. If its time base was "
        "changed, start again, which sets it back.",
    )
