import pytest
from gnuradio.fddcsi.core.units import parse_quantity


@pytest.mark.parametrize(
    "text, unit, value",
    [
        *((text, "Hz", 3.5e9) for text in ("3.5G", " 3.5\u00a0GHz", "3.5e9", "3.5ghz", "3500 MHz")),
        ("312.5 KHz", "Hz", 312500),
        ("−2 µs", "s", -2e-6),
        ("4.3cm", "m", 0.043),
        ("43 mm", "m", 0.043),
        ("5m", "m", 5),
    ],
)
def test_quantities_are_read_exactly(text, unit, value):
    assert parse_quantity(text, unit) == value


@pytest.mark.parametrize(
    "text, message",
    [("3,5 GHz", "decimal point"), ("45 mHz", "mega"), ("3 ms", "3.5 GHz"), ("nan", "cannot read")],
)
def test_what_could_be_misread_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        parse_quantity(text, "Hz")
