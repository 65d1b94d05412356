"""The errors of a simulated scanner that its configuration does not tell, for practising alignment."""

import numpy as np

from recon.core.errors import InputError
from recon.scanner import Scanner
from recon.scanner.alignment import Alignment
from scanner_drivers.simulation.settings import SimulatorSettings


def true_scanner(scanner: Scanner, settings: SimulatorSettings) -> Scanner:
    """The scanner that the simulator plays: the design with its hidden errors, and never an alignment."""
    design = scanner.as_designed
    if not (settings.hidden_errors or settings.phase_drift_rad_per_s):
        return design
    if not design.trajectory.can_be_aligned:
        raise InputError(
            f"A '{design.trajectory.kind}' trajectory is simulated without hidden errors and phase drift. "
            "Turn off simulator.hidden_errors, and set simulator.phase_drift_rad_per_s to 0."
        )
    errors = _drawn_errors(design, settings.hidden_seed) if settings.hidden_errors else Alignment()
    return design.replace(alignment=errors).as_built


def _drawn_errors(design: Scanner, seed: int) -> Alignment:
    random, trajectory = np.random.default_rng([seed, 1]), design.trajectory
    drives, channels = len(trajectory.drive_frequencies_hz), design.receiver.channels
    highest_hz = max(trajectory.drive_frequencies_hz)

    def between(low: float, high: float, count: int) -> tuple[float, ...]:
        return tuple(random.uniform(low, high, count).tolist())

    errors = Alignment(
        phases_rad=between(-np.pi, np.pi, drives),
        strengths=between(0.9, 1.1, drives),
        diameter_factor=random.uniform(0.88, 1.0),
        added_relaxation_s=random.uniform(0, 0.5e-6),
        gains=tuple((random.choice([-1, 1], channels) * random.uniform(0.7, 1.3, channels)).tolist()),
        high_pass_hz=between(0.4 * highest_hz, 1.6 * highest_hz, channels),
        resonance_hz=between(20 * highest_hz, 45 * highest_hz, channels),
        quality=between(0.8, 2.5, channels),
        delays_s=(0.0,) * channels,
    )
    if trajectory.encoding != "line":
        return errors
    return errors.replace(angle_rad=random.uniform(-np.pi, np.pi), axis_m=between(-3e-4, 3e-4, 2))
