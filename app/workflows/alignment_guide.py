"""Align a connected scanner step by step: the empty bore, a sample at each place, the fit."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from app.loop import Runner
from app.loop.source import Source
from app.workflows.align import Aligned, Placement, align, check_places, suggested_places
from config import Settings
from recon.alignment.errors import ScanError
from recon.alignment.frames import mean_volts
from recon.alignment.sharpening import deconvolved
from recon.alignment.spectra import Sample
from recon.core.arrays import Array, Image, Vector3
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.core.progress import Cancelled, Progress, silent
from scanner_drivers.robot.grbl import GrblRobot
from scanner_drivers.robot.protocol import Check, Robot
from scanner_drivers.robot.workspace import check_workspace
from scanner_drivers.waiting import GLANCE_S

_LEAST_FRAMES = 8
_SWEEPS = 4
_EMPTY_BORE = "The empty bore"


@dataclass(frozen=True, eq=False)
class Comparison:
    """The sum of the placements' deconvolved images, each (z, y, x), before and after an alignment."""

    before: Image
    before_grid: Grid
    after: Image
    after_grid: Grid


def place_name(index: int) -> str:
    """What messages call the place with this index."""
    return f"Place {index + 1}"


class AlignmentGuide:
    """Collects the scans of an alignment from a runner. Any scan can be repeated, and the others stay.

    The methods that take `progress` block, and give up if it raises `Cancelled`. Those that scan end any
    run. A simulator's sample is moved for each scan, and its phantom is put back afterwards.

    Attributes
    ----------
    places_m : list of (x, y, z)
        Where the sample is to be, in metres. Change or add entries freely: changing one that has been
        scanned corrects its coordinates.
    background : tuple of Frame
        The frames of the empty bore.
    suspects : list of int
        The indices of the places that the last refusal blamed, the likeliest first.
    """

    def __init__(self, runner: Runner) -> None:
        if runner.replay:
            raise InputError(
                "A replay has no scanner to align. Go back to a scanner, or give stored scans to "
                "`fieldfree align`."
            )
        self._runner, self._identity = runner, Source(runner.settings).identity
        self._gains: Array = runner.settings.scanner.receiver.gains
        self.places_m: list[Vector3] = suggested_places(runner.settings.scanner)
        self.background: tuple[Frame, ...] = ()
        self.suspects: list[int] = []
        # In the order of acquisition, which the fit needs to follow a drift.
        self._scans: dict[int, Placement] = {}

    @property
    def is_current(self) -> bool:
        """Whether the runner still has the digitizer and the drive that this guide began with."""
        return Source(self._runner.settings, self._runner.replay).identity == self._identity

    @property
    def missing(self) -> list[int]:
        """The indices of the places that have no scan yet."""
        return [index for index in range(len(self.places_m)) if index not in self._scans]

    def remove_last_place(self) -> None:
        """Drop the last place and its scan."""
        self.places_m.pop()
        self._scans.pop(len(self.places_m), None)
        self.suspects = [index for index in self.suspects if index < len(self.places_m)]

    def scan_empty_bore(self, progress: Progress = silent) -> None:
        """Scan the empty bore. The scan also becomes the background of the live image."""
        self._connect(progress)
        runner, earlier = self._runner, self._runner.background
        check = self._checker(progress, "Scanning the empty bore")
        check()
        runner.take_background()
        try:
            while not runner.wait(GLANCE_S):
                check()
        except BaseException:
            runner.stop()
            raise
        if runner.status.error:
            raise runner.status.error
        if runner.background is earlier:
            raise Cancelled
        frames = runner.background_frames
        mean_volts(_EMPTY_BORE, frames, runner.settings.scanner)  # Refuses clipped frames.
        self.background = frames

    def scan_place(self, index: int, progress: Progress = silent) -> None:
        """Scan the sample, which a hand has put at `places_m[index]`."""
        check_places(self._runner.settings.scanner, self.places_m)
        self._connect(progress)
        if not self.background:
            raise InputError("The empty bore has not been scanned with these gains. Scan it first.")
        scanner, name = self._runner.settings.scanner, place_name(index)
        count, frames = max(_LEAST_FRAMES, _SWEEPS * scanner.trajectory.steps), list[Frame]()
        with self._simulated_sample(self.places_m[index]):
            self._runner.capture(
                count,
                frames.append,
                lambda: self._checker(progress, f"Scanning {name.lower()}", len(frames) / count)(),
            )
        with self._noting_suspects():
            mean_volts(name, frames, scanner)  # Refuses clipped frames.
        self._scans.pop(index, None)
        self._scans[index] = Placement(self.places_m[index], frames, name)
        self.suspects = [other for other in self.suspects if other != index]

    def scan_with_robot(self, progress: Progress = silent) -> None:
        """Let the robot of `[robot]` take the scans that are missing, moved or suspect; if none is, all.

        Every place is checked against the workspace before the first move. The robot parks at the end. After
        Cancel or a fault it stays where it is, and the finished scans are kept.
        """
        settings = self._runner.settings
        check_places(settings.scanner, self.places_m)
        check_workspace(settings.robot, np.array(self.places_m))
        self._connect(progress)
        if settings.robot.kind == "simulated" and not self._runner.has_simulated_bore:
            raise InputError(
                "The simulated robot cannot move a real sample. Move it by hand, or describe the real robot "
                'in [robot], with kind = "grbl".'
            )
        moved = [index for index, scan in self._scans.items() if scan.place_m != self.places_m[index]]
        wanted = sorted({*self.missing, *moved, *self.suspects})
        with ExitStack() as stack:
            # The simulator's own sample is moved by the scans.
            robot: Robot | None = GrblRobot(settings.robot) if settings.robot.kind == "grbl" else None
            if robot:
                stack.callback(robot.close)
                robot.open(self._checker(progress, "Homing the robot"))
            if not (wanted and self.background):
                self.scan_empty_bore(progress)
            for index in wanted or range(len(self.places_m)):
                if robot:
                    check = self._checker(progress, f"Moving to {place_name(index).lower()}")
                    robot.move_to(self.places_m[index], check)
                    # A free-running scanner may deliver the frame that began while the robot still moved.
                    self._runner.capture(1, check=check)
                self.scan_place(index, progress)
            if robot:
                robot.park(self._checker(progress, "Parking the robot"))

    def fit(self, progress: Progress = silent) -> Aligned:
        """Align the scanner from the scans. After a refusal, `suspects` lists the places that it blames."""
        self._checker(progress, "Checking the scans")()
        if self.missing:
            raise InputError(f"{place_name(self.missing[0])} has no scan. Put the sample there, and scan it.")
        placements = [replace(scan, place_m=self.places_m[index]) for index, scan in self._scans.items()]
        self.suspects = []
        with self._noting_suspects():
            return align(self._runner.settings, placements, progress, background=self.background)

    def compare(self, aligned: Aligned, progress: Progress = silent) -> Comparison:
        """Image the scans with the present and with the aligned settings.

        Raises InputError for a scanner that deconvolution cannot image.
        """
        before = self._runner.settings
        empty = mean_volts(_EMPTY_BORE, self.background, before.scanner)
        samples = [
            Sample(scan.name, scan.place_m, mean_volts(scan.name, scan.frames, before.scanner), empty)
            for scan in self._scans.values()
        ]
        sides = []
        for done, settings in enumerate((before, aligned.settings)):
            progress("Imaging before and after", done / 2)
            images, grid = deconvolved(settings.scanner, settings.recon, samples)
            sides.append((np.sum(images, axis=0), grid))
        return Comparison(*sides[0], *sides[1])

    def still_holds(self, aligned: Aligned) -> bool:
        """Whether the design and the corrections are still those that the fit was made with."""
        now, then = self._runner.settings, aligned.settings
        return (
            self.is_current
            and now.scanner.as_designed == then.scanner.as_designed
            and now.recon.corrections == then.recon.corrections
        )

    def accepted(self, aligned: Aligned) -> Settings:
        """The runner's present settings with this alignment in them, for `Runner.apply` or `config.save`."""
        if not self.still_holds(aligned):
            raise InputError("The scanner's settings or corrections have changed since the fit. Fit again.")
        settings = self._runner.settings
        recon = settings.recon
        if any("wiener_noise" in change.name for change in aligned.changes):
            recon = recon.replace(wiener_noise=aligned.settings.recon.wiener_noise)
        if not settings.makes_image:
            recon = recon.replace(method="deconvolution")
        return settings.replace(scanner=aligned.settings.scanner, recon=recon)

    def _checker(self, progress: Progress, label: str, done: float = 0.0) -> Check:
        def check() -> None:
            progress(label, done)
            if not self.is_current:
                raise InputError("The digitizer or the drive has changed since the first scan. Begin again.")

        return check

    def _connect(self, progress: Progress) -> None:
        self._runner.connect(self._checker(progress, "Connecting"))
        gains = self._runner.settings.scanner.receiver.gains
        if not np.array_equal(gains, self._gains):
            # The scans are in ADC counts, which now stand for other voltages.
            self._gains, self.background, self._scans, self.suspects = gains, (), {}, []

    @contextmanager
    def _simulated_sample(self, place_m: Vector3) -> Iterator[None]:
        try:
            if self._runner.has_simulated_bore:
                self._runner.place_sample(place_m)
            yield
        finally:
            # A press of Stop cancels this request too, but must not leave the sample in the phantom's place.
            for _ in range(3):
                with suppress(Cancelled):
                    if self.is_current and self._runner.has_simulated_bore:
                        self._runner.place_sample(None)
                    break

    @contextmanager
    def _noting_suspects(self) -> Iterator[None]:
        try:
            yield
        except ScanError as error:
            indices = {place_name(index): index for index in range(len(self.places_m))}
            self.suspects = [indices[name] for name in error.suspects if name in indices]
            raise
