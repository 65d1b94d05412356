"""The pane that nudges the drives' phases and the trigger point while imaging goes on."""

import math
from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QVBoxLayout, QWidget

from app.window.widgets.basic import Choice, button, label, row, tip
from app.window.widgets.fields import QuantityField
from app.window.workbench import Workbench
from config import Settings
from recon.alignment.fields import fields_of
from recon.core.errors import InputError
from recon.methods.registry import imaged_scanner
from recon.scanner import Scanner

_MOST_DRIVES = 3


class Nudger(QWidget):
    """A named field between a minus and a plus button, which step it as the arrow keys do."""

    def __init__(self, unit: str, explanation: str) -> None:
        super().__init__()
        self.name, self.field = label(), QuantityField(unit, 0.0)
        self.field.setToolTip(tip(explanation))
        self.down, self.up = button("\u2212"), button("+")
        for one, sign in ((self.down, -1), (self.up, 1)):
            one.setAutoRepeat(True)
            one.setAutoRepeatInterval(250)
            one.clicked.connect(lambda _=False, sign=sign: self.field.nudge(sign))
        self.field.setFixedWidth(72)
        self.setLayout(row(self.name, None, self.down, self.field, self.up))


def _drive_names(scanner: Scanner) -> tuple[str, ...]:
    try:
        return fields_of(scanner).names
    except InputError:
        return ()  # This kind of scanner takes no alignment.


def _phases_with(scanner: Scanner, drive: int, phase_rad: float) -> tuple[float, ...]:
    drives = range(len(scanner.trajectory.drive_frequencies_hz))
    return tuple(phase_rad if other == drive else scanner.alignment.phase_rad(other) for other in drives)


def _phases_matter(settings: Settings) -> bool:
    """False with a measured matrix, which holds the scanner's phases itself."""
    scanner = settings.scanner
    phases_rad = _phases_with(scanner, 0, scanner.alignment.phase_rad(0) + 1)
    nudged = scanner.replace(alignment=scanner.alignment.replace(phases_rad=phases_rad))
    return imaged_scanner(nudged, settings.recon) != imaged_scanner(scanner, settings.recon)


class NudgePane(QWidget):
    """Changes only what reconstruction assumes, so the run and its background go on."""

    def __init__(self, window: Workbench, open_guide: Callable[[], None]) -> None:
        super().__init__()
        self._window = window
        self.phases = [
            Nudger("°", "Added to the designed phase.\n\nscanner.alignment.phases_rad")
            for _ in range(_MOST_DRIVES)
        ]
        self.trigger = Nudger("s", "Moves all drives at once.\n\nrecon.corrections.trigger_shift_s")
        self.trigger.name.setText("Trigger")
        self.step = Choice({0.1: "Fine", 1.0: "1° or 1 sample", 10.0: "Coarse"})
        self.step.set_value(1.0)
        self.note, guide = label(role="note", wraps=True), button("Align…")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 4)
        layout.setSpacing(0)
        for nudger in (*self.phases, self.trigger):
            layout.addWidget(nudger)
            nudger.field.refused.connect(lambda text: window.banner.fault(text, "settings"))
        layout.addLayout(row(label("Step"), None, self.step))
        layout.addLayout(row(self.note))
        layout.addLayout(row(guide, None))
        for drive, nudger in enumerate(self.phases):
            nudger.field.edited.connect(partial(self._set_phase, drive))
        self.trigger.field.edited.connect(
            lambda shift_s: window.change({"recon.corrections.trigger_shift_s": shift_s})
        )
        guide.clicked.connect(lambda: open_guide())
        self.step.activated.connect(lambda: self._follow(window.runner.settings))
        window.settings_changed.connect(self._follow)

    def _set_phase(self, drive: int, degrees: float) -> None:
        phase_rad = math.radians(math.remainder(degrees, 360))
        phases_rad = _phases_with(self._window.runner.settings.scanner, drive, phase_rad)
        self._window.change({"scanner.alignment.phases_rad": list(phases_rad)})

    def _follow(self, settings: Settings) -> None:
        scanner, names = settings.scanner, _drive_names(settings.scanner)
        matter = bool(names) and _phases_matter(settings)
        for drive, nudger in enumerate(self.phases):
            nudger.setVisible(drive < len(names))
            nudger.setEnabled(matter)
            if drive < len(names):
                nudger.name.setText(names[drive].capitalize())
                nudger.field.step = self.step.value()
                nudger.field.set_value(round(math.degrees(scanner.alignment.phase_rad(drive)), 3) + 0.0)
        self.trigger.field.step = self.step.value() / scanner.sample_rate_hz
        self.trigger.field.set_value(settings.recon.corrections.trigger_shift_s)
        if matter:
            self.note.setText(
                "These change the image, never the drive. A sharp image can still be in the wrong place: "
                "only a sample at known places tells."
            )
        else:
            self.note.setText(
                "The measured matrix holds the phases." if names else "This scanner has no phases to nudge."
            )
