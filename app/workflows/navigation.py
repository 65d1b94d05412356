"""Tracks the tip during a run without a window, to serve it by OpenIGTLink or to write it as CSV."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

from app.loop import Runner
from app.workflows.igtl.server import LOOPBACK, IgtlServer
from app.workflows.tip_tracking import TipTracker
from recon.core.errors import InputError
from recon.files.outputs import check_output
from recon.files.raw_data import spare_raw_data


def optional_server(port: int | None, address: str | None) -> AbstractContextManager[IgtlServer | None]:
    """Start the OpenIGTLink server if a port is given."""
    if port is None and address is not None:
        raise InputError("--igtl-address says where OpenIGTLink is served. Add --igtl PORT.")
    return nullcontext() if port is None else IgtlServer(port, LOOPBACK if address is None else address)


@contextmanager
def tip_followed(
    runner: Runner, server: IgtlServer | None, track: Path | None, inputs: Iterable[Path] = ()
) -> Iterator[None]:
    """Track the tip within the block, if there is a server or a file for it.

    The file `track` is written however the block is left, unless there was no image.
    """
    if not (server or track):
        yield
        return
    if not runner.settings.makes_image:
        raise InputError(
            f"The method '{runner.settings.recon.method}' makes no image to find a tip in. Choose another "
            "method, or leave out --igtl and --track."
        )
    if track:
        if track.suffix.lower() != ".csv":
            raise InputError(f"The track {track} is written as CSV. Give it the ending .csv.")
        check_output(track, inputs)
        spare_raw_data(track)
    tracker = TipTracker(runner)
    tracker.observers = (server.publish,) if server else ()
    runner.add_image_sink(tracker.add)
    try:
        yield
    finally:
        runner.remove_image_sink(tracker.add)
        if track and tracker.latest:
            tracker.save(track)
