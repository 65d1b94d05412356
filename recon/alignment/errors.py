"""Refusals of an alignment that say which scans are to blame."""

from collections.abc import Iterable

from recon.core.errors import InputError


class ScanError(InputError):
    """A scan cannot be used. `suspects` names the scans that may be at fault, the likeliest first."""

    def __init__(self, message: str, suspects: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.suspects = tuple(suspects)


class PlaceError(ScanError):
    """The places that were given are in doubt, so correcting them may do without a new scan."""
