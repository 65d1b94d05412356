"""One record of the ADC, on its way from a digitizer to the pipeline and the recorder."""

from dataclasses import dataclass, field

from recon.core.arrays import Array


@dataclass(frozen=True, slots=True, eq=False)
class DriveReading:
    """The drive fields of one frame. The phasor A exp(j phi) stands for A sin(2 pi f t + phi).

    Parameters
    ----------
    coils : tuple of str
        The field that each drive coil makes, such as "x".
    target_t : ndarray
        (frequencies, coils): what the trajectory asks for, in tesla. Each coil has one entry that is not 0.
    observed_t : ndarray
        (periods, frequencies, coils): what the sense coils measured, in tesla. NaN for a coil without one.
    applied_v : ndarray
        (frequencies, coils): what the outputs played, in volts.
    rounds : int
        The number of bursts that the last regulation before a scan took.
    """

    coils: tuple[str, ...]
    target_t: Array
    observed_t: Array
    applied_v: Array
    rounds: int = 0

    @property
    def mean_t(self) -> Array:
        """The observed fields (frequencies, coils), averaged over the periods."""
        mean: Array = self.observed_t.mean(axis=0)
        return mean


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """One triggered record of the ADC, with its metadata.

    Only `samples` is required. Each field is described where it is declared.

    Parameters
    ----------
    samples : ndarray
        (channels, samples) in ADC counts.
    number : int, optional
        The digitizer's frame count.
    timestamp_s, received_s, transfer_s, delay_s : float, optional
        The times of trigger and arrival, the transfer's duration and the first sample's delay, in seconds.
    is_background : bool, optional
        Whether the bore was empty.
    clipped : bool, optional
        Whether the ADC reached its limits, if the driver knows.
    background : ndarray, optional
        (channels, samples) in counts, to be subtracted.
    background_frames : tuple of Frame, optional
        The frames that the background was averaged from.
    temperatures_celsius : tuple of float, optional
        Each sensor's newest reading when the frame arrived.
    drive : DriveReading, optional
        The drive fields, if the digitizer plays them in tesla.
    """

    samples: Array
    """(channels, samples) in ADC counts: int16, or float32 from some files. Never rewritten while held."""
    number: int = 0
    """The digitizer's count. A gap is a lost frame; modulo the sweep's steps it gives the step."""
    timestamp_s: float = 0.0
    """When the frame was triggered, in seconds since 1970 on the digitizer's clock."""
    received_s: float = 0.0
    """`time.perf_counter()` when its last byte arrived."""
    transfer_s: float = 0.0
    """How long the transfer took, where the driver can tell."""
    delay_s: float = 0.0
    """How much later than the nominal trigger point the first sample was taken."""
    is_background: bool = False
    """Whether the bore was empty."""
    clipped: bool | None = None
    """Whether the ADC reached its limits. None leaves it to a comparison with the limits of int16."""
    background: Array | None = None
    """The mean empty-bore frame of this frame's step, in float32 counts, to be subtracted.
    For each step it is the same object until it changes."""
    background_frames: tuple["Frame", ...] = field(default=(), repr=False)
    """In a live run, the frames of all steps that the background was averaged from."""
    temperatures_celsius: tuple[float, ...] = ()
    """The newest reading of each sensor of `[interlock]` when the frame arrived."""
    drive: DriveReading | None = field(default=None, repr=False)
    """The target, observed and applied drive fields, if `digitizer.drive_coils` play them."""

    @property
    def is_clipped(self) -> bool:
        """Whether the ADC clipped: the driver's word, or else whether a sample is at a limit of int16."""
        if self.clipped is not None:
            return self.clipped
        return self.samples.dtype == "int16" and bool(
            self.samples.max() == 32767 or self.samples.min() == -32768
        )
