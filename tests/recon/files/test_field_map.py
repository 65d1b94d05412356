"""Measured selection fields: the published map's right answers, and images in a bent field."""

import json

import h5py
import numpy as np
import pytest
from scipy.optimize import fsolve
from scipy.special import factorial, lpmv

import config
import fieldfree
import recon
from app.workflows.align import Placement, align
from benchmarks.built_scanners import BuiltScanner
from benchmarks.drift import peak_mm
from recon import InputError
from recon.calibration.plan import plan_calibration
from recon.files.description import describe
from recon.files.field_map import fitted_field, read_field_map
from recon.scanner.solid_harmonics import solid_harmonics
from scanner_drivers.simulation.source import create_source
from tests.support.imaging import difference, with_points

HEADING = "x_m,y_m,z_m,bx_t,by_t,bz_t"
GRADIENT = np.array([[-1.0101, 0.0005, 0.0103], [-0.0056, -1.0021, -0.0031], [0.0180, -0.0021, 2.0183]])
ZERO_M = np.array([0.004, -0.003, 0.0])
PLACES_M = np.random.default_rng(0).uniform(-0.024, 0.024, (80, 3))
KEY = "scanner.fields.selection_file"


@pytest.fixture(params=["Gradient_2Tpm.h5", "gradient-2tpm.csv"])
def published(data, request):
    return data / "field-map" / request.param


def bent(points_m):
    """The gradient of a harmonic potential. Its zero is off the origin, and it bends by a millimetre."""
    x, y, z = (points_m - ZERO_M).T
    return np.stack([-1.1 * x + 7 * (x * x - y * y), -0.9 * y - 14 * x * y, 2 * z], axis=-1)


def write_map(path, places=PLACES_M, fields=None, heading=HEADING):
    table = np.c_[places, bent(places) if fields is None else fields]
    np.savetxt(path, table, delimiter=",", header=heading, comments="")
    return path


class BentScanner(BuiltScanner):
    """Independent physics in the bent field, with no other error unless it is `flawed`."""

    def __init__(self, scanner, flawed=False):
        super().__init__(scanner, 3)
        if not flawed:
            self.phases_rad, self.strengths, self.delay_s = np.zeros(2), np.ones(2), 0
            self.coils, self.gains, self.spread = np.arange(2), np.ones(2), 0.02
            self.high_pass_hz, self.resonance_hz, self.quality = np.outer([20e3, 650e3, 1.5], np.ones(2))
            self.diameter_m, self.relaxation_s = scanner.particles.diameter_m, 0.4e-6

    def _field(self, point, angles, step):
        return super()._field(0 * point, angles, step) + bent(point)[:, None]


def test_the_harmonics_are_those_of_the_paper():
    points = np.random.default_rng(1).uniform(-1, 1, (20, 3))
    radius, azimuth = np.linalg.norm(points, axis=1), np.arctan2(points[:, 1], points[:, 0])
    expected = [
        np.sqrt((2 - (m == 0)) * factorial(n - abs(m)) / factorial(n + abs(m)))
        * radius**n
        * (-1) ** abs(m)
        * lpmv(abs(m), n, points[:, 2] / radius)
        * (np.cos if m >= 0 else np.sin)(abs(m) * azimuth)
        for n in range(7)
        for m in range(-n, n + 1)
    ]
    np.testing.assert_allclose(solid_harmonics(points, 6), expected, atol=1e-12)


def test_info_gives_the_published_point_gradient_and_residual(published):
    facts = json.loads(json.dumps(describe(published)))
    assert (facts["content"], facts["points"], facts["degree"]) == ("field map", 36, 4)
    np.testing.assert_allclose(facts["field_free_point_m"], [-16.283e-3, 3.552e-3, 3.356e-3], atol=6e-7)
    np.testing.assert_allclose(facts["gradient_matrix_t_per_m"], GRADIENT, atol=6e-5)
    np.testing.assert_allclose(facts["gradient_t_per_m"], np.diag(GRADIENT), atol=6e-5)
    np.testing.assert_allclose(facts["center_m"], [-0.0163, 0.0038, 0.00125], atol=1e-8)
    assert facts["radius_m"] == pytest.approx(0.042)
    assert sum(facts["gradient_t_per_m"]) == pytest.approx(0.006, abs=5e-4)
    assert facts["residual_t"] == pytest.approx(0.058e-3, abs=6e-7)
    off_centre_m = np.linalg.norm(np.subtract(facts["field_free_point_m"], facts["center_m"]))
    assert off_centre_m == pytest.approx(2.12e-3, abs=6e-6)


def test_the_published_fields_and_residuals(published):
    residuals = [1e3 * fitted_field(published, degree).residual_t for degree in (1, 2, 3, 4)]
    np.testing.assert_allclose(residuals, [1.59, 1.53, 0.065, 0.058], rtol=0.009)
    field = fitted_field(published)
    expected = [[-16.423, 3.448, -6.421], [13.848, -6.392, 12.958], [-21.678, 15.466, -21.940]]
    places_mm = np.array([[0, 0, 0], [-30, 10, 10], [5, -12, -8]])
    np.testing.assert_allclose(1e3 * field.at(places_mm / 1e3), expected, atol=6e-4)
    # On a t-design, a quadrature gives the same coefficients.
    positions, fields = read_field_map(published)
    terms = solid_harmonics((positions - field.center_m) / field.radius_m, 4)
    weights = np.repeat([1, 3, 5, 7, 9], [1, 3, 5, 7, 9])[:, None] / 36
    np.testing.assert_allclose(field.coefficients_t, weights * (terms @ fields), atol=1e-7)


@pytest.mark.parametrize(
    ("length_mm", "along_axes_mm", "worst_mm"),
    [
        (12, [0.043, 0.052, 0.063, 0.034, 0.059, 0.062], 0.10),
        (20, [0.208, 0.233, 0.267, 0.185, 0.268, 0.274], 0.38),
        (30, [0.746, 0.802, 0.889, 0.700, 0.865, 0.875], 1.14),
    ],
)
def test_the_published_departure_from_a_linear_field(published, length_mm, along_axes_mm, worst_mm):
    field = fitted_field(published)
    zero = field.zeros(np.zeros((1, 3)))[0]
    directions = np.r_[np.kron(np.eye(3), [[1], [-1]]), np.random.default_rng(0).normal(size=(2000, 3))]
    moves = 1e-3 * length_mm * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    misses_mm = 1e3 * np.linalg.norm(field.zeros(-moves @ field.jacobian(zero).T) - zero - moves, axis=1)
    np.testing.assert_allclose(misses_mm[:6], along_axes_mm, atol=6e-4)
    assert misses_mm.max() == pytest.approx(worst_mm, abs=0.011)


def test_the_authors_point_follows_from_the_probes_offsets_which_are_not_applied(published):
    field, offsets = (
        fitted_field(published),
        1e-3 * np.array([[-1.8, 0, -2.08], [-1.8, 2.08, 0], [-1.8, 0, 0]]),
    )
    zero = fsolve(lambda point: np.diag(field.at(point + offsets)), field.center_m)
    np.testing.assert_allclose(1e3 * zero, [-14.504, 1.473, 3.354], atol=6e-4)
    diagonal = [field.jacobian(zero + offset)[axis, axis] for axis, offset in enumerate(offsets)]
    np.testing.assert_allclose(diagonal, [-1.012, -1.002, 2.019], atol=6e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["deconvolution", "pinv"])
def test_points_in_a_bent_field_are_imaged_where_they_are(tmp_path, method):
    plain = config.load("lissajous-2d", {"recon.method": method})
    mapped = config.change(plain, {KEY: write_map(tmp_path / "map.csv")})
    pipelines = [recon.prepare(settings.scanner, settings.recon) for settings in (mapped, plain)]
    np.testing.assert_allclose(pipelines[0].grid.center_m, ZERO_M, atol=1e-7)
    for point in [(10, 3, 0), (-2, -9, 0)]:
        (frame,) = BentScanner(plain.scanner).frames([point])
        with_map, without = (np.linalg.norm(peak_mm(run(frame), run.grid) - point) for run in pipelines)
        assert with_map < 0.5
        assert without > 4


@pytest.mark.slow
def test_a_scanner_is_aligned_in_its_measured_field(tmp_path):
    settings = config.load(
        "lissajous-2d", {"recon.method": "deconvolution", KEY: write_map(tmp_path / "m.csv")}
    )
    built = BentScanner(settings.scanner, flawed=True)
    places = [(-2, 1, 0), (4, -3, 0), (9, -9, 0)]
    aligned = align(settings, [Placement(tuple(1e-3 * np.array(at)), built.frames([at])) for at in places])
    pipeline = recon.prepare(aligned.settings.scanner, aligned.settings.recon)
    image = pipeline(built.frames([(10, 3, 0)])[0])
    assert np.linalg.norm(peak_mm(image, pipeline.grid) - (10, 3, 0)) < 0.4


def test_the_simulator_and_offset_fields_follow_the_map(tmp_path):
    quiet = {f"simulator.{key}": 0 for key in ("noise_v", "feedthrough_v", "background")}
    point = np.array([0.010, 0.003, 0])
    mapped = with_points("lissajous-2d", [(*1e3 * point, 1)], quiet, {KEY: write_map(tmp_path / "map.csv")})
    # The place that has the same field in the ideal gradient.
    ideal = with_points("lissajous-2d", [(*1e3 * bent(point) / [-1, -1, 2], 1)], quiet)
    one, other = (create_source(each.scanner, each.simulator).render(0) * 1.0 for each in (mapped, ideal))
    assert difference(one, other) < 2e-3
    plan = plan_calibration("hybrid", mapped.scanner, mapped.recon, mapped.calibration)
    np.testing.assert_allclose(plan.offset_fields, bent(plan.grid.positions()), atol=1e-9)


@pytest.mark.parametrize(
    "change",
    [
        {"scanner.trajectory.amplitudes_t": [0.04, 0.012]},
        {"scanner.trajectory.offset_t": [0, 0, 0.08]},
        {"recon.matrix.extent_m": [0.08, 0.02]},
    ],
)
def test_far_extrapolation_is_refused(tmp_path, change):
    settings = config.load("lissajous-2d", {KEY: write_map(tmp_path / "map.csv")}, change)
    with pytest.raises(InputError, match="too far outside the points"):
        recon.prepare(settings.scanner, settings.recon)


@pytest.mark.parametrize("preset", ["twmpi", "ffl", "mri-spiral"])
def test_other_scanners_refuse_a_map(tmp_path, preset):
    with pytest.raises(InputError, match="is for a 'lissajous' trajectory"):
        config.load(preset, {KEY: write_map(tmp_path / "map.csv")})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"heading": HEADING.replace("_m", "_mm")}, "under the heading"),
        ({"places": PLACES_M[:5]}, "needs 6 different points"),
        ({"places": PLACES_M * [1, 1, 0]}, "too few planes"),
        ({"places": 1e3 * PLACES_M, "fields": bent(PLACES_M)}, "in metres"),
        ({"fields": 1e3 * bent(PLACES_M)}, "in tesla"),
        ({"fields": bent(PLACES_M) * [1, -1, 1]}, "divergence"),
        ({"fields": bent(PLACES_M)[::-1]}, "miss the field map"),
    ],
)
def test_a_map_that_is_no_field_is_refused(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        fitted_field(write_map(tmp_path / "map.csv", **arguments))


@pytest.mark.parametrize(("count", "unit", "message"), [(2, "T", "one real field"), (1, "mT", "unitFields")])
def test_hdf5_with_several_fields_or_other_units_is_refused(tmp_path, count, unit, message):
    with h5py.File(tmp_path / "map.h5", "w") as file:
        file.update(positions=PLACES_M, fields=[bent(PLACES_M)] * count, unitFields=unit)
    with pytest.raises(InputError, match=message):
        fitted_field(tmp_path / "map.h5")


def test_columns_go_by_name_and_a_small_grid_gets_a_lower_degree(tmp_path):
    places = 0.02 * (np.indices((3, 3, 3)).reshape(3, -1).T - 1)
    path = write_map(tmp_path / "map.csv", bent(places), places, "Bx_T,By_T,Bz_T,x_m,y_m,z_m")
    field = fitted_field(path)
    assert field.degree < 4
    np.testing.assert_allclose(field.at(PLACES_M / 2), bent(PLACES_M / 2), atol=1e-9)


@pytest.mark.slow
def test_a_recording_says_when_its_map_has_moved(tmp_path):
    path, scan = write_map(tmp_path / "map.csv"), tmp_path / "scan.mdf"
    settings = with_points("lissajous-2d", [(10, 3, 0, 1)], {KEY: path, "recon.method": "deconvolution"})
    with fieldfree.live(settings, record=scan) as scanner:
        list(scanner.images(frames=2))
    before = fieldfree.reconstruct(scan)
    assert np.linalg.norm(peak_mm(before.data[-1], before.grid) - (10, 3, 0)) < 0.3
    moved = path.rename(tmp_path / "elsewhere.csv")
    with pytest.raises(InputError, match=f"no longer there.*--set {KEY}"):
        fieldfree.reconstruct(scan)
    np.testing.assert_array_equal(fieldfree.reconstruct(scan, overrides={KEY: moved}).data, before.data)
