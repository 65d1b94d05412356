"""The `[calibration]` table."""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveInt

from recon.core.arrays import Vector3
from recon.core.model import Model, setting


class PatternSettings(Model):
    """Settings of the design of sampling patterns."""

    method: Literal["balanced", "optimised", "poisson"] = setting(
        "balanced",
        "balanced is a Bayesian Fisher-information design that also keeps its positions apart. optimised is "
        "that design as published, which favours the centre. poisson is Poisson disk.",
    )
    seed: int = setting(0, "Seeds the choice of training components, and the Poisson disk.", ge=0)
    snr: float = setting(3.0, "Least SNR of a training component.", ge=0)
    components: int | None = setting(
        None,
        "How many components to train on. If left out, 24 in 2D and 12 in 3D; for optimised, 30 and 15.",
        ge=1,
        le=1000,
    )
    support: float | None = setting(
        None,
        "The share of DCT coefficients to keep. If left out, 0.1; for a large 3D grid, down to 0.02.",
        gt=0,
        le=1,
    )
    support_blur: float | None = setting(
        None,
        "Gaussian blur of the DCT magnitudes, in indices. If left out, 0; for optimised, 0.7, without which "
        "it may leave one side of a mirror-symmetric matrix unmeasured.",
        ge=0,
        le=100,
    )
    prior_scale: float = setting(3.0, "Prior variance over the variance of the training components.", gt=0)


class RecoverySettings(Model):
    """Settings of the recovery of a full matrix by Split Bregman."""

    sparsity: float = setting(
        0.3, "Split Bregman's lambda, relative to the least that would make a component zero.", gt=0, le=1
    )
    outer_iterations: int = setting(30, "Bregman updates, at most. They end at the noise level.", ge=1)
    inner_iterations: int = setting(10, "Splitting steps for each Bregman update.", ge=1)
    report_snr: float = setting(3.0, "Least SNR of the components that NRMSD and SSIM cover.", ge=0)


class CalibrationSettings(Model):
    """Settings of a calibration's grid, averaging, backgrounds and pauses."""

    size: tuple[PositiveInt, PositiveInt, PositiveInt] | None = setting(
        None, "Positions along x, y and z. If left out, those of the simulated matrix in [recon.matrix]."
    )
    extent_m: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat] | None = setting(
        None, "The grid's field of view, from edge to edge. If left out, the simulated matrix's."
    )
    center_m: Vector3 | None = setting(None, "The grid's centre. If left out, the simulated matrix's.")
    averages: int = setting(4, "Frames averaged at each position; with a turning slice, sweeps.", ge=1)
    background_every: int = setting(
        50, "Positions between two visits to the park position. A sweep goes on for a minute at least.", ge=1
    )
    background_repeats: int = setting(
        4, "Averaged backgrounds taken on each visit. Their spread is the noise.", ge=2, le=1000
    )
    cool_every_s: float | None = setting(None, "Pause after measuring for this long.", gt=0)
    cool_for_s: float = setting(60.0, "How long that pause lasts, with the drive off.", ge=0)
    keep: Literal["auto", "band", "all"] = setting(
        "auto",
        "Which frequencies are stored: the band of [recon.corrections], or all. auto keeps all of periods "
        "up to 16,384 samples.",
    )
    allow_clipping: bool = setting(False, "Continue when the ADC clips. The file's notes then say how often.")
    offset_v_per_t: tuple[Vector3, ...] = setting(
        (),
        "Hybrid, on a Red Pitaya without focus_coils: for each of its outputs, the volts that a tesla of "
        "offset field along x, y and z takes.",
    )
    pattern: PatternSettings = PatternSettings()
    recovery: RecoverySettings = RecoverySettings()
