"""The messages between a DEALER (the app) and a ROUTER (the digitizer). See docs/writing-a-driver.md.

Each is one JSON object. A frame has a second part: little-endian int16, channel after channel.
Keys that a reader does not know are ignored, so that adding one needs no new version.
"""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from recon.core.arrays import Vector3
from scanner_drivers.digitizer import Fault

VERSION = 1
HEADER_LIMIT_BYTES = 65536
MOST_CREDIT = 1024


class Message(BaseModel):
    """Base class of the JSON messages."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    def encode(self) -> bytes:
        """Serialise the message as JSON, leaving out fields that are None."""
        return self.model_dump_json(exclude_none=True).encode()


class Hello(Message):
    """A request for the server's `Description`."""

    type: Literal["hello"] = "hello"
    version: int


class Start(Message):
    """A request to start a run, with credit for its first frames."""

    type: Literal["start"] = "start"
    run: int
    credit: int = Field(ge=1, le=MOST_CREDIT)
    frames: int | None = Field(default=None, ge=0)
    program: str = ""
    empty: bool = False
    sample_m: Vector3 | None = None


class Credit(Message):
    """Permission to send more frames of a run."""

    type: Literal["credit"] = "credit"
    run: int
    frames: int = Field(ge=1, le=MOST_CREDIT)


class Stop(Message):
    """A request to stop the run."""

    type: Literal["stop"] = "stop"


class Description(Message):
    """The server's reply to `Hello`: its wire version, frame shape and sample rate."""

    type: Literal["device"] = "device"
    version: int
    name: str
    channels: int
    samples: int
    sample_rate_hz: float
    volts_per_count: tuple[float, ...] | None = None
    paced: bool = True
    simulated: bool = False


class FrameHeader(Message):
    """A frame's metadata. Its samples follow as the message's second part."""

    type: Literal["frame"] = "frame"
    run: int
    number: int = Field(ge=0, lt=2**63)
    timestamp_s: float
    sent_s: float | None = None
    delay_s: float = 0.0
    background: bool = False
    clipped: bool | None = None


class Failure(Message):
    """A fault reported by the server."""

    type: Literal["fault"] = "fault"
    fault: Fault
    message: str


Request = Hello | Start | Credit | Stop
Reply = Description | FrameHeader | Failure
REQUESTS: TypeAdapter[Request] = TypeAdapter(Annotated[Request, Field(discriminator="type")])
REPLIES: TypeAdapter[Reply] = TypeAdapter(Annotated[Reply, Field(discriminator="type")])


def complaint(error: ValidationError) -> str:
    """Describe a validation error in one line."""
    first = error.errors()[0]
    return " ".join([*map(str, first["loc"]), first["msg"]])[:200]
