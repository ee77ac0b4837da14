"""Parameter sets that are damaged, prefix units, and pictures that we pass on undecoded."""

from dataclasses import replace

import pytest

from tests.foreign.streams import IPPP, PYRAMID, read, sent
from tests.support.clips import raw_bytes
from tests.support.ffmpeg import ffmpeg_decode
from tests.support.h264 import annexb_of, losing, records_of, x264_stream
from tests.support.streams import packets_of
from vtools import ExtractOptions, Packet, decode, extract_layers, operating_points
from vtools.h264.syntax.nal import to_nal
from vtools.h264.syntax.pps import Pps
from vtools.h264.syntax.slice_header import I_SLICE, P_SLICE, SP_SLICE, SliceHeader
from vtools.h264.syntax.sps import EXTENDED, Sps


@pytest.mark.parametrize("stream", [("keyint=6", 18), ("keyint=6:bframes=2", 18, "high")])
@pytest.mark.parametrize("header", [b"\x67", b"\x68"], ids=["SPS", "PPS"])
def test_no_flipped_bit_in_a_repeated_set_changes_the_frame_count(stream, header):
    data = x264_stream(*stream)
    start = data.index(b"\0\0\1" + header, data.index(b"\0\0\1\x65")) + 3
    for bit in range(8 * start, 8 * data.index(b"\0\0\1", start)):
        damaged = bytearray(data)
        damaged[bit // 8] ^= 0x80 >> bit % 8
        found = packets_of(records_of(bytes(damaged)))
        assert {packet.frame for packet in found} == set(range(18)), bit - 8 * start


def test_a_damaged_set_is_dropped_with_a_note(caplog):
    data = x264_stream(*PYRAMID)
    at = data.rindex(b"\0\0\1\x67") + 7
    damaged = data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :]  # to 4:2:2
    assert raw_bytes(decode(records_of(damaged))) == ffmpeg_decode(data)
    assert "1 damaged parameter set" in caplog.text


def test_a_repeated_sps_after_a_loss_announces_no_idr_picture():
    original = sent(("keyint=17:intra-refresh=1",))
    found = packets_of(records_of(annexb_of(losing(original, lambda packet: packet.frame == 16))))
    assert [(packet.frame, packet.lost) for packet in found] == [(n, n == 16) for n in range(40)]


def test_lost_reference_b_pictures_do_not_wrap_the_order():
    original = sent(("bframes=7", 17, "high"))
    found = records_of(annexb_of(losing(original, lambda packet: packet.frame == 4)))
    assert [p.frame for p in packets_of(found)] == [p.frame for p in packets_of(original)]


def with_prefixes(records, extra=b""):
    """As SVC marks a base layer whose non-reference pictures are temporal layer 1."""
    data = b""
    for record in records:
        if isinstance(record, Packet):
            upper = not record.payload[0] & 0x60
            data += b"\0\0\1" + bytes([record.payload[0] & 0x60 | 14, 0x80, 0x80, upper << 5 | 7])
        data += annexb_of([record]) + extra * isinstance(record, Packet)
    return data


def test_prefix_units_give_temporal_layers():
    records = read(with_prefixes(sent()))
    assert [(point.temporal, point.fps) for point in operating_points(records)] == [
        (0, 12.5),
        (1, 25),
    ]
    lower = list(extract_layers(records, ExtractOptions(temporal=0)))
    kept = [p.payload for p in packets_of(sent()) if p.payload[0] & 0x60]
    assert [packet.payload for packet in packets_of(lower)] == kept
    assert annexb_of(lower).count(b"\x80\x80\x07") == len(kept)
    assert sum(1 for _ in decode(lower)) == 40


def test_a_bound_that_cannot_apply_is_named(caplog):
    list(extract_layers(sent(), ExtractOptions(temporal=0)))
    assert "no temporal layers, so --temporal" in caplog.text


def test_reading_only_the_base_of_svc_is_said(caplog):
    subset = replace(Sps(), profile_idc=83).to_nal()
    data = b"\0\0\1\x6f" + subset[1:] + with_prefixes(sent(IPPP), b"\0\0\1\x74\x80\x10\x07\xaa")
    assert raw_bytes(decode(read(data))) == ffmpeg_decode(x264_stream(*IPPP))
    assert "only the base is read, at 64x48" in caplog.text


def headers_only(sps, pictures):
    """A stream of these slice headers, each with its NAL unit type."""
    units = [sps.to_nal(), Pps().to_nal()]
    for kind, fields in pictures:
        predicted = fields.get("slice_type", I_SLICE) != I_SLICE
        header = SliceHeader(
            sps=sps, pps=Pps(), idr=kind == 5, num_ref_idx_active=(predicted, 0), **fields
        )
        units.append(to_nal(1, kind, header.write().to_rbsp()))
    return b"".join(b"\0\0\1" + unit for unit in units)


def test_two_fields_are_one_frame():
    fields = [
        {
            "frame_num": n // 2,
            "pic_order_cnt_lsb": n,
            "field_pic_flag": True,
            "bottom_field_flag": n % 2 == 1,
        }
        for n in range(12)
    ]
    stream = [(1 if n else 5, each) for n, each in enumerate(fields) if n not in (4, 5, 8)]
    header, *records = read(headers_only(Sps(frame_mbs_only_flag=False), stream))
    assert header.parameters == {"unsupported": "interlaced coding (field pictures)"}
    assert header.video.height == 32
    found = [(packet.frame, packet.lost) for packet in packets_of(records)]
    assert found == [(n, n == 2) for n in (0, 0, 1, 1, 2, 3, 3, 4, 5, 5)]


@pytest.mark.parametrize(
    ("kind", "slice_type", "name"), [(2, P_SLICE, "partition"), (1, SP_SLICE, "SP")]
)
def test_the_extended_profile_is_passed_on(kind, slice_type, name):
    later = [(kind, {"frame_num": n, "slice_type": slice_type}) for n in (1, 2)]
    data = headers_only(Sps(profile_idc=EXTENDED, pic_order_cnt_type=2), [(5, {}), *later])
    header, *records = read(data + b"\0\0\1\x23\x80" * (kind == 2))
    assert name in header.parameters["unsupported"]
    assert [packet.frame for packet in packets_of(records)] == [0, 1, 2, 2][: 3 + (kind == 2)]
