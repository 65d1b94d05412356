"""The iterative way to Tikhonov's solution, and the choice of lambda, against explicit matrices."""

import numpy as np
import pytest

import fieldfree
import recon
from config.scans import open_with_settings
from recon.methods.mri import plans
from tests.support.k_space import (
    RATE_HZ,
    error,
    lines,
    picture,
    positions,
    save,
    sensitivities,
    spiral,
    summed,
    transform,
    write_ismrmrd,
)

pytestmark = pytest.mark.slow

SIZE = (20, 18)
PLACES = positions(SIZE).reshape(-1, 3)
CYCLES = spiral(18, samples=150)
OFFSETS_HZ = 900 * PLACES[:, 0] - 500 * PLACES[:, 1] + 200
TIMES_S = np.tile(np.arange(150), 4) / RATE_HZ


def encoding(b0=False, coils=False):
    matrix = np.exp(
        -2j * np.pi * (CYCLES.reshape(-1, 2) @ PLACES[:, :2].T + b0 * np.outer(TIMES_S, OFFSETS_HZ))
    )
    return np.vstack([matrix * coil for coil in sensitivities(PLACES)]) if coils else matrix


def tikhonov(matrix, data, relative_lambda):
    weight = relative_lambda * np.linalg.norm(matrix) ** 2 / matrix.shape[1]
    return np.linalg.solve(
        matrix.conj().T @ matrix + weight * np.eye(matrix.shape[1]), matrix.conj().T @ data
    )


def options(tmp_path, b0=False, coils=False, **overrides):
    keys = {"scanner.trajectory.size": SIZE, "scanner.sample_rate_hz": RATE_HZ, "recon.mri.output": "complex"}
    return {
        "trajectory": save(tmp_path, "k", CYCLES),
        "b0": save(tmp_path, "b0", OFFSETS_HZ.reshape(SIZE[::-1])) if b0 else None,
        "coils": save(tmp_path, "coils", sensitivities(positions(SIZE))) if coils else None,
        "overrides": keys | {"scanner.trajectory.units": "cycles/fov"} | overrides,
    }


@pytest.fixture
def dear_factorisation(monkeypatch):
    monkeypatch.setattr(plans, "factorising_s", lambda operator: 10.0)


@pytest.mark.parametrize("coils", [False, True])
@pytest.mark.parametrize("b0", [False, True])
def test_iterating_reaches_the_same_solution_and_says_so(tmp_path, caplog, dear_factorisation, b0, coils):
    matrix = encoding(b0, coils)
    data = 1e-12 * matrix @ picture(SIZE).ravel()
    scan = save(tmp_path, "data", data.reshape(-1, 4, 150))
    found = fieldfree.reconstruct(scan, relative_lambda=0.05, **options(tmp_path, b0, coils))
    assert error(found.data.ravel(), tikhonov(matrix, data, 0.05)) < 1e-3
    assert "conjugate gradients" in caplog.text


def test_many_frames_or_a_named_factorisation_are_factorised(
    tmp_path, caplog, monkeypatch, dear_factorisation
):
    monkeypatch.setattr(plans, "iterating_s", lambda operator, coils: 3.0)
    data = (encoding() @ picture(SIZE).ravel()).reshape(1, 1, 4, 150)
    named = options(tmp_path, **{"recon.inversion.factorisation": "cholesky"})
    fieldfree.reconstruct(save(tmp_path, "one", data), **named)
    many = options(tmp_path, **{"recon.files.axes": ["frames", "channels", "periods", "samples"]})
    fieldfree.reconstruct(save(tmp_path, "five", np.repeat(data, 5, axis=0)), **many)
    assert "conjugate gradients" not in caplog.text
    fieldfree.reconstruct(save(tmp_path, "three", np.repeat(data, 3, axis=0)), **many)
    assert "conjugate gradients" in caplog.text


@pytest.mark.parametrize("method", ["pinv", "cg"])
@pytest.mark.parametrize(("level", "coils"), [(0.05, False), (0.3, False), (0.3, True)])
def test_automatic_lambda_leaves_just_the_noise(tmp_path, method, level, coils):
    matrix = encoding(coils=coils)
    clean = matrix @ picture(SIZE).ravel()
    noise = np.random.default_rng(5).standard_normal(2 * len(clean)).view(complex)
    noise *= level * np.linalg.norm(clean) / np.linalg.norm(noise)
    scan = save(tmp_path, "data", (clean + noise).reshape(-1, 4, 150))
    found = fieldfree.reconstruct(
        scan, method=method, relative_lambda="auto", **options(tmp_path, coils=coils)
    )
    image, truth = found.data.ravel(), picture(SIZE).ravel()
    assert np.linalg.norm(matrix @ image - clean - noise) / np.linalg.norm(noise) == pytest.approx(
        1.02, abs=0.07
    )
    best = min(error(tikhonov(matrix, clean + noise, weight), truth) for weight in np.logspace(-3, 1, 9))
    assert error(image, truth) < min(1.6 * best, error(tikhonov(matrix, clean + noise, 1e-3), truth))


@pytest.mark.parametrize("has_noise_scan", [False, True])
def test_automatic_lambda_with_no_sample_to_spare(tmp_path, has_noise_scan):
    generator, cycles = np.random.default_rng(2), lines(24, range(-12, 12))
    clean = transform(cycles)
    deviation = 0.1 * np.sqrt(np.mean(np.abs(clean) ** 2) / 2)
    data = clean + deviation * generator.standard_normal((24, 48)).view(complex)
    readouts = [{"data": row, "center_sample": 12, "kspace_encode_step_1": n} for n, row in enumerate(data)]
    if has_noise_scan:
        # At a quarter of the bandwidth, the noise is half as strong.
        noise = deviation / 2 * generator.standard_normal(4000).view(complex)
        readouts.append({"data": noise, "flags": ["NOISE_MEASUREMENT"], "sample_time_us": 4e6 / RATE_HZ})
    scan, settings = open_with_settings(
        write_ismrmrd(tmp_path / "s.h5", readouts, (24, 24)), None, ["recon.relative_lambda=auto"]
    )
    with scan:
        pipeline = recon.prepare(settings.scanner, settings.recon)
        pipeline(scan.frame(0))
    # All singular values are equal, so the misfit is lambda / (1 + lambda) of the data.
    assert float(pipeline.diagnostics.note.split()[1].rstrip(",")) == pytest.approx(0.102 / 0.898, rel=0.2)


def test_a_mask_and_two_species_go_through_the_kernel(tmp_path, monkeypatch):
    data = np.stack(
        [
            summed(
                CYCLES,
                SIZE,
                offset_hz=lambda places: -440 * (places[:, 0] > 0),
                times_s=(TIMES_S + echo_s).reshape(4, 150),
            )
            for echo_s in (0, 1e-3)
        ]
    )
    keys = {
        "scanner.trajectory.echo_times_s": [0, 1e-3],
        "recon.mri.chemical_shifts_hz": [0, -440],
        "recon.mri.circular_mask": True,
    }
    scan, given = save(tmp_path, "data", data.reshape(8, 150)), options(tmp_path, **keys)
    direct = fieldfree.reconstruct(scan, relative_lambda=0.05, **given).data
    monkeypatch.setattr(plans, "factorising_s", lambda operator: 100.0)
    iterated = fieldfree.reconstruct(scan, relative_lambda=0.05, **given).data
    assert 0 < error(iterated, direct) < 2e-3
