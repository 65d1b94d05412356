"""Alignment of scanners whose physics, in benchmarks/built_scanners.py, shares nothing with the fit."""

import re
from dataclasses import replace

import numpy as np
import pytest

import config
from app.workflows.align import Placement, align, check_places, suggested_places
from benchmarks.alignment import miss_mm, placements
from benchmarks.built_scanners import KINDS, PLACES, POINTS, BuiltScanner, design
from recon.core.errors import InputError
from recon.core.progress import Cancelled

pytestmark = pytest.mark.slow

FIGURE = "lissajous-2d"
SHORT = {
    "wave": {
        "scanner.samples": 25_000,
        "scanner.sample_rate_hz": 2.5e6,
        "scanner.trajectory.wave_frequency_hz": 1100,
        "scanner.trajectory.sweep_frequency_hz": 16900,
    },
    "line": {"scanner.samples": 16_000, "scanner.periods": 20, "scanner.trajectory.frames_per_turn": 3},
}


def built(kind, seed=0, overrides=None, **errors):
    settings = design(kind, SHORT.get(kind, {}) | (overrides or {}))
    scanner = BuiltScanner(settings.scanner, seed)
    for name, value in errors.items():
        assert hasattr(scanner, name)
        setattr(scanner, name, value)
    return settings, scanner


def refusal(settings, scans):
    with pytest.raises(InputError) as caught:
        align(settings, scans)
    return str(caught.value)


def said_to_be_at(scan, *place_mm):
    return replace(scan, place_m=tuple(1e-3 * value for value in (*place_mm, 0)[:3]))


@pytest.mark.parametrize(
    ("kind", "seed"),
    [("wave", 0), ("wave", 1), (FIGURE, 0), (FIGURE, 1), ("lissajous-3d", 0), ("line", 0), ("line", 1)],
)
def test_deconvolution_finds_every_point_after_alignment(kind, seed):
    settings, scanner = built(kind, seed, direction=(-1) ** seed)
    aligned = align(settings, placements(scanner, PLACES[kind]))
    test = scanner.frames(POINTS[kind])
    assert miss_mm(aligned.settings, test, POINTS[kind]) < 0.6
    assert kind == "lissajous-3d" or miss_mm(settings, test, POINTS[kind]) > 1.5
    assert aligned.settings.scanner.as_designed == settings.scanner
    assert aligned.settings.digitizer == settings.digitizer
    assert max(place.error_m for place in aligned.places) < 2e-4
    assert aligned.notes == () or kind == "line"


def test_it_finds_the_errors_themselves():
    settings, scanner = built(
        FIGURE, spread=0.0, dirt=0.0, coils=np.array([1, 0]), gains=np.array([-0.7, 1.6])
    )
    found = align(settings, placements(scanner, PLACES[FIGURE])).settings.scanner
    assert found.alignment.axes == ("y", "x")
    assert found.alignment.gains == pytest.approx(scanner.gains, rel=0.1)
    assert found.alignment.strengths == pytest.approx(scanner.strengths, rel=0.005)
    assert found.alignment.resonance_hz == pytest.approx(scanner.resonance_hz, rel=0.05)
    assert found.as_built.particles.diameter_m == pytest.approx(scanner.diameter_m, rel=0.02)
    phases = scanner.phases_rad - 2 * np.pi * scanner.frequencies_hz * scanner.delay_s
    assert np.abs(np.angle(np.exp(1j * (found.alignment.phases_rad - phases)))).max() < np.radians(1.5)
    assert found.alignment.feedthrough_v == pytest.approx(scanner.feedthrough_v, rel=0.01)
    turn = np.exp(1j * (found.alignment.feedthrough_rad - phases - scanner.feedthrough_rad))
    assert np.abs(np.angle(turn)).max() < 0.01


def test_an_earlier_alignment_plays_no_part():
    settings, scanner = built(FIGURE)
    scans = placements(scanner, PLACES[FIGURE])
    first = align(settings, scans)
    again = align(first.settings, scans)
    assert again.settings == first.settings
    assert again.changes == ()


@pytest.mark.parametrize(
    ("kind", "overrides", "errors"),
    [
        (FIGURE, {}, {"strengths": np.array([1.4, 0.7])}),
        (FIGURE, {}, {"noise_v": 6e-3}),
        ("wave", {}, {"noise_v": 6e-3, "strengths": np.array([1.0, 1.45])}),
        (FIGURE, {}, {"resonance_hz": np.array([180e3, 300e3]), "quality": np.array([5.0, 8.0])}),
        (FIGURE, {"scanner.trigger_s": 7e-6, "recon.corrections.trigger_shift_s": 4e-6}, {}),
        (FIGURE, {"scanner.particles.diameter_m": 20e-9}, {"diameter_m": 30e-9}),
        (
            "wave",
            {"scanner.trajectory.wave_frequency_hz": 1133, "scanner.trajectory.sweep_frequency_hz": 16871},
            {},
        ),
    ],
    ids=[
        "strengths",
        "noise",
        "noisy wave",
        "resonance",
        "trigger",
        "particles",
        "frame that does not repeat",
    ],
)
def test_harder_scanners(kind, overrides, errors):
    settings, scanner = built(kind, 2, overrides, **errors)
    aligned = align(settings, placements(scanner, PLACES[kind]))
    assert miss_mm(aligned.settings, scanner.frames(POINTS[kind]), POINTS[kind]) < 0.6


def test_a_wave_with_turning_slices():
    settings, scanner = built(
        "wave", 3, {"scanner.trajectory.slices": 4, "recon.gridding.pixels": [52, 24, 24]}
    )
    places = [(-15, 6, 0), (0, 0, 0), (18, 6, 6), (9, 0, -7)]
    aligned = align(settings, placements(scanner, places))
    assert miss_mm(aligned.settings, scanner.frames([(-9, -5, 5)]), [(-9, -5, 5)]) < 1.0


@pytest.mark.parametrize(("kind", "feedthrough"), [("wave", 1), (FIGURE, 1), (FIGURE, 0), ("line", 1)])
def test_phases_that_drift_between_placements(kind, feedthrough):
    settings, scanner = built(kind, 4, dirt=0.0)
    scanner.feedthrough_v *= feedthrough
    background = [replace(frame, background=None) for frame in scanner.frames([])]
    scans = []
    for place in PLACES[kind]:
        scanner.phases_rad += np.radians([14, -11])[: len(scanner.phases_rad)]
        scans += placements(scanner, [place])
    aligned = align(settings, scans, background=background)
    assert miss_mm(aligned.settings, scanner.frames(POINTS[kind]), POINTS[kind]) < 0.6
    assert any("drifted by" in note for note in aligned.notes)


@pytest.mark.parametrize("kind", ["wave", FIGURE])
def test_a_sample_of_some_size_placed_by_hand(kind):
    settings, scanner = built(kind, 5)
    ball = 0.6 * np.vstack([np.eye(3), -np.eye(3), np.zeros(3)])
    slips = [(0.5, -0.3, 0.4), (-0.5, 0.3, 0), (0.1, 0.4, -0.4)]
    scans = [
        Placement(tuple(1e-3 * np.array(place)), scanner.frames(ball + place + slip, np.full(7, 1 / 7)))
        for place, slip in zip(PLACES[kind], slips, strict=True)
    ]
    aligned = align(settings, scans)
    assert 3e-4 < max(place.error_m for place in aligned.places) < 8e-4
    assert miss_mm(aligned.settings, scanner.frames(POINTS[kind]), POINTS[kind]) < 0.6


def test_scans_without_a_background_draw_a_note():
    settings, scanner = built(FIGURE)
    scans = placements(scanner, PLACES[FIGURE])
    aligned = align(
        settings, [replace(scan, frames=[replace(scan.frames[0], background=None)]) for scan in scans]
    )
    assert "no frames of the empty bore" in aligned.notes[0]
    assert miss_mm(aligned.settings, scanner.frames(POINTS[FIGURE]), POINTS[FIGURE]) < 0.6


def test_a_measured_chain_is_kept(tmp_path):
    same = {"high_pass_hz": np.full(2, 3e4), "resonance_hz": np.full(2, 4e5), "quality": np.full(2, 2.0)}
    hertz = np.linspace(1e3, 1.25e6, 1000)
    chain = 1 / (
        (1 + 3e4 / (1j * hertz)) * (1 - (hertz / 4e5) ** 2 + 1j * hertz / 8e5) * (1 + 1j * hertz / 1.5e6)
    )
    rows = np.c_[hertz, 0 * hertz, 0 * hertz, chain.real, chain.imag, np.zeros((1000, 4))]
    np.savetxt(tmp_path / "chain.s2p", rows, header="Hz S RI R 50")
    settings, scanner = built(FIGURE, 0, {"scanner.receiver.chain_files": [tmp_path / "chain.s2p"]}, **same)
    aligned = align(settings, placements(scanner, PLACES[FIGURE]))
    assert aligned.settings.scanner.alignment.resonance_hz == (0, 0)
    assert aligned.residual < 0.15
    assert miss_mm(aligned.settings, scanner.frames(POINTS[FIGURE]), POINTS[FIGURE]) < 0.6


def test_a_dead_channel_is_named():
    settings, scanner = built(FIGURE, coils=np.array([0, 1]), gains=np.array([1.0, 0.0]))
    assert "Channel 2 shows no signal" in align(settings, placements(scanner, PLACES[FIGURE])).notes[0]


@pytest.mark.parametrize("preset", [*KINDS.values(), "twmpi-3d"])
def test_the_suggested_places_are_accepted(preset):
    scanner = config.load(preset).scanner
    assert check_places(scanner, suggested_places(scanner)) is None


@pytest.mark.parametrize(
    ("preset", "places_mm", "words"),
    [
        ("twmpi", [(-15, 6, 0), (18, 8, 0)], "Too few places"),
        ("twmpi", [(-15, 5, 0), (0, 0, 0), (18, -6, 0)], "one line"),
        ("twmpi", [(5, 5, 0)] * 3, "all the same"),
        ("twmpi", [(-15, 0, 0), (0, 0, 0), (0, 8, 0)], "on an axis"),
        ("twmpi", [(-15e3, 6e3, 0), (0, 0, 0), (18e3, 8e3, 0)], "in metres"),
        ("lissajous-3d", PLACES[FIGURE], "off the centre along z"),
        ("mri-spiral", PLACES[FIGURE], "cannot be aligned"),
    ],
)
def test_places_that_cannot_align_are_refused(preset, places_mm, words):
    scans = [Placement(tuple(1e-3 * np.array(place)), []) for place in places_mm]
    assert words in refusal(config.load(preset), scans)


@pytest.mark.parametrize(
    ("kind", "wrong_mm"), [(FIGURE, (-4, -7)), (FIGURE, (4, -4)), ("wave", (21, 8)), ("line", (2.5, -1))]
)
def test_a_wrong_place_is_named_with_the_right_one(kind, wrong_mm):
    settings, scanner = built(kind)
    scans = placements(scanner, PLACES[kind])
    scans[2] = said_to_be_at(scans[2], *wrong_mm)
    if kind == "line":
        assert "a fourth place" in refusal(settings, scans)
        scans += placements(scanner, [(0.5, -2, 0)])
    message = refusal(settings, scans)
    assert "A place is wrong" in message
    seen = re.search(r"Placement 3 shows the sample at \((.*?), (.*?)\)", message).groups()
    assert [float(value) for value in seen] == pytest.approx(PLACES[kind][2][:2], abs=0.4)


def test_scans_in_the_wrong_order_are_refused():
    settings, scanner = built(FIGURE)
    one, two, three = placements(scanner, PLACES[FIGURE])
    swapped = [said_to_be_at(one, 0, 0), said_to_be_at(two, -6, 3), three]
    assert "order" in refusal(settings, swapped)


def test_a_scan_of_several_points_is_named():
    settings, scanner = built(FIGURE)
    scans = placements(scanner, PLACES[FIGURE])
    scans[1] = replace(scans[1], frames=scanner.frames(POINTS[FIGURE]))
    assert "Placement 2 does not look like one small sample" in refusal(settings, scans)


@pytest.mark.parametrize("kind", ["wave", FIGURE, "line"])
@pytest.mark.parametrize("empty", [[1], [0, 1, 2]])
def test_an_empty_scan_is_named(kind, empty):
    settings, scanner = built(kind)
    scans = placements(scanner, PLACES[kind])
    for index in empty:
        scans[index] = replace(scans[index], frames=scanner.frames([]))
    assert f"Placement {empty[0] + 1} is empty" in refusal(settings, scans)


@pytest.mark.parametrize("rail", ["of 16 bits", "lower", "said by the driver"])
def test_a_clipped_scan_is_named(rail):
    settings, scanner = built(FIGURE)
    scans = placements(scanner, PLACES[FIGURE])
    frame = scans[2].frames[0]
    top = 0.7 * frame.samples.max()
    clipped = {
        "of 16 bits": {"samples": np.clip(frame.samples * (32767 / top), -32768, 32767).astype(np.int16)},
        "lower": {"samples": np.minimum(frame.samples, top).astype(np.float32)},
        "said by the driver": {"clipped": True},
    }
    scans[2] = replace(scans[2], frames=[replace(frame, **clipped[rail])])
    assert "Placement 3 is clipped" in refusal(settings, scans)


def test_part_of_a_turn_is_refused():
    settings, scanner = built("line")
    scans = [replace(scan, frames=scan.frames[:2]) for scan in placements(scanner, PLACES["line"])]
    assert "only 2 of the 3 frames" in refusal(settings, scans)


@pytest.mark.parametrize(
    ("kind", "factors", "feedthrough", "name"),
    [
        ("wave", (1, 1.0005), 1, "sweep"),
        ("wave", (1.1, 1), 1, "wave"),
        ("wave", (1.002, 1), 0, "wave"),
        (FIGURE, (1, 1.02), 1, "y drive"),
        (FIGURE, (1.002, 1), 1, "x drive"),
        (FIGURE, (0.98, 1), 0, "x drive"),
    ],
)
def test_another_drive_frequency_is_named(kind, factors, feedthrough, name):
    settings, scanner = built(kind)
    scanner.frequencies_hz *= factors
    scanner.feedthrough_v *= feedthrough
    message = refusal(settings, placements(scanner, PLACES[kind]))
    assert f"The {name} frequency is not the configured one" in message
    drive = np.argmax(np.array(factors) != 1)
    true_hz, configured_hz = (
        scanner.frequencies_hz[drive],
        settings.scanner.trajectory.drive_frequencies_hz[drive],
    )
    found_hz = float(re.search(r"show about (\S+) Hz", message)[1])
    assert abs(found_hz - true_hz) < 0.4 * abs(configured_hz - true_hz)


def test_another_frequency_of_a_line_is_named():
    settings, _ = built("line")
    _, scanner = built("line", 0, {"scanner.trajectory.frequency_hz": 31250})
    assert "the scans show about 31250 Hz" in refusal(settings, placements(scanner, PLACES["line"]))


def test_progress_rises_and_can_cancel():
    settings, scanner = built(FIGURE)
    scans, seen = placements(scanner, PLACES[FIGURE]), []

    def progress(label, fraction):
        seen.extend([fraction] * (label == "Aligning"))
        if seen and seen[-1] > 0.65:
            raise Cancelled

    with pytest.raises(Cancelled):
        align(settings, scans, progress)
    assert len(seen) > 3
    assert seen == sorted(seen)


def test_a_place_off_a_flat_scanners_plane_is_named():
    places = [(-0.006, 0.003, 0.004), (0, 0, 0), (0.004, -0.007, 0)]
    with pytest.raises(InputError, match="4 mm along z from the plane"):
        check_places(design(FIGURE, {}).scanner, places)
