from fractions import Fraction

import pytest

from vtools import OptionError, units


@pytest.mark.parametrize(
    ("parse", "text", "expected"),
    [
        (units.parse_rate, "64k", 64_000),
        (units.parse_rate, "1.5M", 1_500_000),
        (units.parse_rate, "64000", 64_000),
        (units.parse_rate, "128 kbit/s", 128_000),
        (units.parse_probability, "0.07", 0.07),
        (units.parse_probability, "7%", 0.07),
        (units.parse_probability, "7e-2", 0.07),
        (units.parse_probability, "1.1%", 0.011),
        (units.parse_probability, "100%", 1),
        (units.parse_probability, "0", 0),
        (units.parse_size, "352x288", (352, 288)),
        (units.parse_size, "QCIF", (176, 144)),
        (units.parse_fps, "25", 25),
        (units.parse_fps, "30", 30),
        (units.parse_fps, "12.5", Fraction(25, 2)),
        (units.parse_fps, "29.97", Fraction(30000, 1001)),
        (units.parse_fps, "23.976", Fraction(24000, 1001)),
        (units.parse_fps, "30000/1001", Fraction(30000, 1001)),
        (units.parse_frames, "10, 30-32", (range(10, 11), range(30, 33))),
    ],
)
def test_parsing(parse, text, expected):
    assert parse(text) == expected


@pytest.mark.parametrize(
    ("parse", "texts"),
    [
        (units.parse_rate, ["0", "-1k", "k", "64x", "1e999"]),
        (units.parse_probability, ["101%", "-0.1", "5", "%"]),
        (units.parse_size, ["352", "0x16", "16x-16", "huge"]),
        (units.parse_fps, ["0", "1/0", "0/1", "-25"]),
        (units.parse_frames, ["1,,2", "5-3", "-1", "1.5"]),
    ],
)
def test_nonsense_is_refused(parse, texts):
    for text in [*texts, "", "nan", "inf"]:
        with pytest.raises(OptionError):
            parse(text)


def test_a_bare_percentage_gets_a_hint():
    with pytest.raises(OptionError, match="write 5%"):
        units.parse_probability("5")


def test_formatting():
    assert units.format_frames([range(3, 4), range(5, 9), range(0, 5, 2)]) == "3,5-8,0,2,4"
    assert [units.format_fps(fps) for fps in (10, Fraction(30000, 1001))] == ["10", "29.97"]


def test_a_duration_needs_its_unit():
    assert units.parse_duration("40ms") == units.parse_duration("0.04 s") == 0.04
    with pytest.raises(OptionError, match="with its unit"):
        units.parse_duration("40")
