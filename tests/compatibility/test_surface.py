from pathlib import Path

from tests.compatibility.surface import surface


def test_every_released_name_flag_and_key_is_still_there():
    released = Path(__file__).with_name("released.txt").read_text().splitlines()
    assert len(released) > 300
    assert sorted(set(released) - surface()) == []
