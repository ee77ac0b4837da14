"""A repeated SPS that differs by a few bits, in records that no foreign reader has screened."""

from dataclasses import replace

import pytest

from tests.support.clips import raw_bytes
from tests.support.h264 import records_of, x264_stream
from vtools import ParameterSet, decode
from vtools.h264.syntax.nal import differ_slightly
from vtools.h264.syntax.sps import Sps


def sps_places(records):
    sets = ((i, each) for i, each in enumerate(records) if isinstance(each, ParameterSet))
    return [i for i, each in sets if each.payload[0] & 31 == 7]


@pytest.mark.parametrize("stream", [("keyint=3", 6), ("keyint=3:slices=2", 6, "high")])
def test_no_flipped_bit_ends_the_decode_or_changes_a_picture(stream, caplog):
    records = records_of(x264_stream(*stream))
    clean, place = raw_bytes(decode(records)), sps_places(records)[1]
    sound = records[place]
    for bit in range(8, 80):  # the rest is the VUI
        damaged = bytearray(sound.payload)
        damaged[bit // 8] ^= 0x80 >> bit % 8
        records[place] = replace(sound, payload=bytes(damaged))
        decoded = raw_bytes(decode(records, "copy"))
        assert len(decoded) == len(clean), bit
        # Only P pictures could show that their references are too few.
        assert decoded == clean or Sps.parse(bytes(damaged)).max_num_ref_frames < 2, bit
    assert "a repeated SPS is damaged" in caplog.text


@pytest.mark.parametrize("widths", [(64, 80), (80, 64)])
def test_a_real_change_of_one_bit_is_followed(widths, caplog):
    records = records_of(b"".join(x264_stream("keyint=3", 3, size=(w, 48)) for w in widths))
    assert differ_slightly(*(records[place].payload for place in sps_places(records)))
    video = decode(records)
    assert len(list(video)) == 6
    assert video.report["macroblocks_concealed"] == 0
    assert "damaged" not in caplog.text
