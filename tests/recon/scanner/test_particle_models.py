"""The particle models, against another program's curves and against sums written apart from them."""

import numpy as np
import pytest
from scipy.stats import lognorm

import config
import recon
from app.workflows.fit_particles import fit_file
from recon.scanner import Particles
from recon.scanner.particle_models.base import FieldInTime
from recon.scanner.signal import SignalModel
from tests.support.imaging import difference, image_of, with_points, worst_miss_mm

CORE = {"diameter_m": 20e-9, "temperature_k": 293}
NEEL = {"model": "neel", "anisotropy_j_per_m3": 11e3}
ONE_DRIVE = {
    "scanner.samples": 204, "scanner.trajectory.dividers": [204], "scanner.trajectory.amplitudes_t": [0.012],
    "scanner.receiver.channels": 1, "recon.matrix.voxels": [40], "recon.corrections.min_frequency_hz": 18e3,
}  # fmt: skip


def particles_keys(**keys):
    return {f"scanner.particles.{key}": value for key, value in keys.items()}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys"),
    [("equilibrium", {}), ("brownian", {"model": "brownian", "relaxation_s": 1.9881e-6}), ("neel", NEEL)],
)
def test_curves(data, name, keys):
    _, field_t, moment = np.loadtxt(data / f"particles/curve-{name}.csv", delimiter=",", skiprows=1)[:-1].T
    assert np.abs(Particles(**CORE, **keys).periodic_moment(field_t, 40e-6) - moment).max() < 0.005


@pytest.mark.slow
def test_the_square_wave(data):
    times_s, _, moment = np.loadtxt(data / "particles/curve-neel-square.csv", delimiter=",", skiprows=1).T
    fine_s = np.arange(32_000) * 40e-6 / 32_000
    found = Particles(**CORE, **NEEL).periodic_moment(
        np.where(np.abs(fine_s - 20e-6) < 10e-6, -0.012, 0.012), 40e-6
    )
    assert np.abs(np.interp(times_s, fine_s, found) - moment).max() < 0.005


def test_loops(data):
    loops = np.genfromtxt(data / "particles/loops.csv", delimiter=",", names=True)
    models = {
        "equilibrium": {},
        "brownian": {"model": "brownian", "relaxation_s": 2.2646e-6},
        "neel": NEEL | {"anisotropy_j_per_m3": 10e3},
    }
    misses = {}
    for column in loops.dtype.names[1:]:
        name, amplitude = column.split("_")
        field_t = int(amplitude[:-2]) / 1e3 * np.cos(2 * np.pi * np.arange(204) / 204)
        found = Particles(diameter_m=18e-9, temperature_k=293, **models[name]).periodic_moment(
            field_t, 102 / 2.5e6
        )
        misses[column] = np.abs(found - loops[column]).max()
    assert len(misses) == 11
    assert max(misses.values()) < 0.005


def moments_in(particles, fields_t):
    """(3, fields), through the fast sum that the simulator uses."""
    fields_t = np.array(fields_t, float).T
    out = np.zeros(fields_t.shape, np.float32)
    adder = particles.behaviour.adder(FieldInTime(lambda _: fields_t, np.zeros(len(out.T)), 1.0))
    adder(np.eye(3, dtype=np.float32)[None], np.ones(1, np.float32), np.arange(3), out)
    return out.T


@pytest.mark.slow
@pytest.mark.parametrize(
    ("anisotropy", "parallel", "oblique", "normal"),
    [(2e3, 0.889496, (0.733681, 0.452802), 0.772688), (11e3, 0.962815, (0.945374, 0.159195), 0.276537)],
)
def test_anisotropy_at_three_angles(anisotropy, parallel, oblique, normal):
    easy, across = np.array([2, -1, 2]) / 3, np.array([1, 2, 0]) / 5**0.5
    particles = Particles(**CORE, model="anisotropic", anisotropy_j_per_m3=anisotropy, easy_axis=(2, -1, 2))
    found = moments_in(particles, 0.012 * np.array([-easy, (easy + across) / 2**0.5, across]))
    np.testing.assert_allclose(
        found, [-parallel * easy, oblique[0] * easy + oblique[1] * across, normal * across], atol=5e-4
    )


@pytest.mark.parametrize("keys", [{"model": "anisotropic"}, {"model": "lognormal"}])
def test_without_its_parameter_a_model_is_langevins_in_any_field(keys):
    fields_t = np.outer(np.geomspace(1e-6, 3, 60), [0.6, 0, -0.8])
    np.testing.assert_allclose(
        moments_in(Particles(**keys), fields_t), moments_in(Particles(), fields_t), atol=1.5e-3
    )


@pytest.mark.parametrize(("diameter_m", "spread"), [(20e-9, 0.22), (5e-9, 0.5), (25e-9, 0.5)])
def test_sizes_count_by_volume(diameter_m, spread):
    diameters_m, fields_t = (
        diameter_m * np.exp(np.linspace(-6, 8, 4000) * spread),
        np.geomspace(1e-5, 0.2, 40),
    )
    volumes = lognorm.pdf(diameters_m, spread, scale=diameter_m) * diameters_m**4
    x = np.outer(fields_t, 474e3 * np.pi / 6 * diameters_m**3 / (1.380649e-23 * 295))
    truth = np.where(x < 1e-3, x / 3, 1 / np.tanh(x) - 1 / x) @ volumes / volumes.sum()
    found = moments_in(
        Particles(model="lognormal", diameter_m=diameter_m, spread=spread), np.outer(fields_t, [0, 1, 0])
    )
    np.testing.assert_allclose(found[:, 1], truth, atol=5e-4)


@pytest.mark.parametrize(
    "keys", [{"model": "brownian", "relaxation_s": 1.9881e-6}, NEEL | {"relaxation_s": 0}]
)
def test_the_table_over_offsets_gives_the_solved_cycle(keys):
    scanner = config.load("lissajous-2d", ONE_DRIVE, particles_keys(**CORE, **keys)).scanner
    model = SignalModel(scanner, None)
    found = model.moments(np.array([[0.00337, 0, 0]]), np.array([0.7]))[0]
    field_t = -0.00337 + 0.012 * np.sin(2 * np.pi * np.arange(len(found)) / len(found))
    assert np.abs(found - 0.7 * scanner.particles.periodic_moment(field_t, scanner.duration_s)).max() < 1e-3
    with pytest.raises(recon.InputError, match="across"):
        model.moments(np.array([[0.003, 0.002, 0]]), np.ones(1))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["deconvolution", "pinv"])
@pytest.mark.parametrize(
    ("keys", "scanner", "points"),
    [
        ({"model": "lognormal", "diameter_m": 22e-9, "spread": 0.2}, {}, [(-5, 3, 0, 1), (4, -6, 0, 0.8)]),
        (
            {"model": "anisotropic", "diameter_m": 28e-9, "anisotropy_j_per_m3": 600},
            {},
            [(-5, 3, 0, 1), (4, -6, 0, 0.8)],
        ),
        ({"model": "brownian", "relaxation_s": 1e-6, "diameter_m": 25e-9}, ONE_DRIVE, [(4.2, 0, 0, 1)]),
        ({"model": "neel", "anisotropy_j_per_m3": 2e3, "diameter_m": 22e-9}, ONE_DRIVE, [(4.2, 0, 0, 1)]),
    ],
    ids=["lognormal", "anisotropic", "brownian", "neel"],
)
def test_each_model_images_its_points(keys, scanner, points, method):
    settings = with_points("lissajous-2d", points, scanner, particles_keys(**keys), {"recon.method": method})
    assert worst_miss_mm(*image_of(settings), points) < 0.7


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"spread": 0.2}, "lognormal"),
        ({"model": "brownian", "relaxation_s": 0}, "relaxation_s"),
        ({"model": "neel", "easy_axis": [0, 1, 0]}, "anisotropic"),
        ({"model": "brownian"}, "one drive"),
        ({"model": "anisotropic", "easy_axis": [1, 1, 0]}, "matrix method"),
    ],
)
def test_refusals(overrides, words):
    def prepare():
        settings = config.load("lissajous-2d", particles_keys(**overrides), {"recon.method": "deconvolution"})
        recon.prepare(settings.scanner, settings.recon)

    with pytest.raises(recon.InputError, match=words):
        prepare()


@pytest.mark.slow
def test_a_fitted_distribution_gives_the_truer_image(data):
    """The scans are of the table's particles, summed here one Langevin size after the other."""
    grid, pipelines = {"recon.matrix.voxels": [20, 20], "recon.relative_lambda": 1e-3}, []
    for model in ("single", "lognormal"):
        fit, _ = fit_file(data / "particles/table-lognormal.csv", None, [], model, 25e3, 0.02)
        settings = config.load("lissajous-2d", particles_keys(**fit.particles.model_dump()), grid)
        pipelines.append(recon.prepare(settings.scanner, settings.recon))
    places_m = pipelines[0].grid.positions()
    distances_mm = [np.linalg.norm(1e3 * places_m - centre, axis=1) for centre in ([-4, 3, 0], [5, -4, 0])]
    phantoms = {
        "blobs": np.exp(-(distances_mm[0] ** 2) / 12) + 0.6 * np.exp(-(distances_mm[1] ** 2) / 8),
        "disc": 1.0 * (distances_mm[0] < 5),
        "points": 1.0 * (np.arange(400) == 125) + 0.6 * (np.arange(400) == 294),
    }
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    volumes = weights * np.exp(3 * 0.22 * nodes)
    sizes = [particles_keys(diameter_m=20e-9 * np.exp(0.22 * node), relaxation_s=0.6e-6) for node in nodes]
    models = [SignalModel(config.load("lissajous-2d", size).scanner, None) for size in sizes]
    for name, truth in phantoms.items():
        volts = (
            np.fft.irfft(np.fft.rfft(one.volts(one.moments(places_m, truth))), 1632) * one.stride
            for one in models
        )
        counts = np.average(list(volts), axis=0, weights=volumes) / settings.scanner.receiver.gains[:, None]
        single, distribution = (difference(pipeline(counts).ravel(), truth) for pipeline in pipelines)
        assert distribution < (0.2 if name == "blobs" else 0.9) * single
