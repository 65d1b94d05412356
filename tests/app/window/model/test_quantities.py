import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.window.model.quantities import format_quantity, parse_quantity, split_unit
from recon.core.errors import InputError


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("25 kHz", "Hz", 25e3), ("2.5M", "Hz", 2.5e6), ("30 khz", "Hz", 30e3), ("1 mHz", "Hz", 1e-3),
        (" 1e3k ", "Hz", 1e6), ("5 m", "m", 5), ("5 mm", "m", 5e-3), ("6.5 cm", "m", 0.065), ("2 T", "T", 2),
        ("12mT", "T", 0.012), ("0.1 us", "s", 1e-7), ("\u22123 \u03bcs", "s", -3e-6), ("1m", "", 1e-3),
        ("500 mT/m", "T/m", 0.5), ("295 K", "K", 295), (".5", "", 0.5),
    ],
)  # fmt: skip
def test_prefixes_are_read_exactly(text, unit, value):
    assert parse_quantity(text, unit) == value


@pytest.mark.parametrize("text", ["", "kHz", "1,5 kHz", "5 ms", "nan", "inf", "1e999", "1 2", "5 kk", "0x10"])
def test_other_text_is_refused(text):
    with pytest.raises(InputError, match="Write"):
        parse_quantity(text, "Hz")


def test_whole_numbers_take_prefixes_but_no_fractions():
    assert repr(parse_quantity("0.2M", whole=True)) == "200000"
    with pytest.raises(InputError, match="whole"):
        parse_quantity("1.5", whole=True)


def test_spelling():
    assert format_quantity(16850.0, "Hz") == "16.85 kHz"
    assert format_quantity(999999.9999999, "Hz") == "1 MHz"
    assert format_quantity(0.0, "s") == "0 s"
    assert split_unit("scanner.trajectory.gradient_t_per_m") == ("Gradient", "T/m")


@given(st.floats(-1e30, 1e30, allow_subnormal=False), st.sampled_from(["", "m", "Hz", "T", "T/m", "rad"]))
def test_what_is_shown_can_be_read(value, unit):
    assert parse_quantity(format_quantity(value, unit), unit) == pytest.approx(value, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("90°", "rad", 1.5707963), ("-45 deg", "rad", -0.7853982), ("180 Degrees", "rad", 3.1415927),
        ("90", "rad", 90), ("5 mrad", "rad", 0.005), ("90", "°", 90), ("90 deg", "°", 90),
        ("1 rad", "°", 57.29578), ("10 mrad", "°", 0.5729578), ("0.5 deg/s", "rad/s", 0.00872665),
    ],
)  # fmt: skip
def test_angles_are_read_in_degrees_or_radians(text, unit, value):
    assert parse_quantity(text, unit) == pytest.approx(value)


@pytest.mark.parametrize(("text", "unit"), [("90 deg", "s"), ("90°", ""), ("1 deg", "rad/s"), ("deg", "rad")])
def test_degrees_are_refused_where_they_mean_nothing(text, unit):
    with pytest.raises(InputError, match="is not a number"):
        parse_quantity(text, unit)
