"""What senders, networks and capturing tools do beyond one plain flow over UDP."""

import base64
import io
import random
import shutil
import struct
import subprocess

import pytest

from tests.foreign.streams import IPPP, PYRAMID, WHOLE_PICTURES, assert_intact, read, sent, slices
from tests.support import captures
from tests.support.captures import in_red, in_rtx, over_udp, pcap, pcapng, rtsp_segments
from tests.support.clips import moving_clip, raw_bytes, y4m_bytes
from tests.support.streams import packets_of
from vtools import (
    ChannelOptions,
    EncodeOptions,
    ParameterSet,
    decode,
    encode,
    read_video,
    send,
    write_stream,
)


def rtp(records=None, **options):
    return [packet for _, packet in captures.rtp_packets(records or sent(), **options)]


def renumbered(packets):
    return [each[:2] + n.to_bytes(2) + each[4:] for n, each in enumerate(packets)]


@pytest.mark.parametrize(
    "again",
    [
        {"sequence": 1000},  # and the very same packets
        {"sequence": 1000, "timestamp": 777},
        {"sequence": 990, "timestamp": 40 * 3600},
        {"sequence": 0, "timestamp": 40 * 3600},
        {"sequence": 2500, "timestamp": 2**31},
        {"sequence": 30000, "timestamp": 90 * 3600},
        {"sequence": 1010, "ssrc": 8},
        {"sequence": 1200, "timestamp": 60 * 3600, "ssrc": 8},
    ],
    ids=str,
)
def test_a_sender_that_starts_again_has_lost_nothing(again):
    found = packets_of(read(over_udp(rtp(sequence=1000) + rtp(**again))))
    later = [(frame + 40, payload) for frame, payload in slices(sent())]
    assert [(packet.frame, packet.payload) for packet in found] == slices(sent()) + later


def test_a_missing_end_bit_loses_nothing():
    packets = [
        p[:13] + bytes([p[13] & ~0x40]) + p[14:] if p[12] & 31 == 28 else p for p in rtp(limit=30)
    ]
    assert slices(read(over_udp(packets))) == slices(sent())[:-1]


@pytest.mark.parametrize("inner", [96, 97, 101, 124])
@pytest.mark.parametrize("limit", [9, 9999])
def test_red(inner, limit):
    assert_intact(read(over_udp(in_red(rtp(limit=limit), inner))), sent())


def test_redundant_blocks_repair_a_loss():
    packets = in_red(rtp(sent(IPPP)), redundant=True)
    del packets[20:60:7]
    assert_intact(read(over_udp(packets)), sent(IPPP))


@pytest.mark.parametrize("wrap", [list, in_red])
def test_retransmissions_repair_a_loss(wrap, caplog):
    packets = wrap(rtp(sequence=0x4100))  # numbers that look like the header of a slice
    late = [
        (n + 9.5, in_rtx(each, n)) if n % 5 == 4 else (n, each) for n, each in enumerate(packets)
    ]
    assert_intact(read(over_udp(each for _, each in sorted(late))), sent())
    assert "flows" not in caplog.text


def test_lost_fec_packets_are_no_lost_video():
    packets = []
    for frame, packet in reversed(captures.rtp_packets(sent())):
        if not packets or packets[0][4:8] != packet[4:8]:
            fec = b"\x80\x7a" + packet[2:12] + bytes([0, frame]) + bytes(30)
            packets[:0] = [b"\x80\xe0" + packet[2:], fec]
        else:
            packets.insert(0, packet)
    kept = [each for n, each in enumerate(renumbered(packets)) if each[1] != 0x7A or n % 2]
    assert_intact(read(over_udp(kept)), sent())


def test_filler_does_not_hide_the_video():
    filled = [[each] + [each[:12] + b"\x0c\xff\xff\x80"] * 15 for each in rtp(limit=9999)]
    assert_intact(read(over_udp(renumbered([p for group in filled for p in group]))), sent())


@pytest.mark.parametrize("payload_type", [0, 34, 72, 80, 127])
def test_any_payload_type_beside_rtcp(payload_type):
    packets = [each[:1] + bytes([0x80 | payload_type]) + each[2:] for each in rtp(limit=9999)]
    packets.insert(9, struct.pack("!BBH4xI16x", 0x80, 200, 6, 7))
    assert_intact(read(over_udp(packets)), sent())


def test_rtpdump():
    assert_intact(read(captures.rtpdump(rtp())), sent())


def described(records, port=0):
    sets = [record.payload for record in records if isinstance(record, ParameterSet)][:2]
    sprop = b",".join(map(base64.b64encode, sets))
    return (
        b"RTSP/1.0 200 OK\r\n\r\nv=0\r\ns=$5\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\n"
        b"a=fmtp:96 sprop-parameter-sets=%s\r\n"
        b"RTSP/1.0 200 OK\r\nTransport: RTP/AVP;client_port=%d-%d\r\n\r\n" % (sprop, port, port + 1)
    )


@pytest.mark.parametrize("size", [50, 1400])
def test_rtsp_over_tcp_with_segments_late_and_twice(size):
    first, *rest = rtsp_segments(rtp(sets=False), described(sent()), size)
    rng = random.Random(size)
    arrivals = sorted((n + rng.uniform(0, 4), each) for n, each in 2 * list(enumerate(rest)))
    assert_intact(read(pcap([first, *(each for _, each in arrivals)])), sent())


def test_a_tcp_segment_that_was_not_captured_is_a_loss():
    segments = rtsp_segments(rtp(), size=100)
    del segments[len(segments) // 3]
    records = read(pcap(segments))
    assert {packet.frame for packet in packets_of(records)} == set(range(40))
    assert 0 < len(set(slices(sent())) - set(slices(records))) < 8


def test_each_flow_has_its_own_sdp():
    cameras = {6000: sent(), 6002: sent(IPPP)}
    frames = []
    for port, records in cameras.items():
        frames += rtsp_segments([], described(records, port), port=port + 1000)
        frames += [captures.ipv4(captures.udp(each, port)) for each in rtp(records, sets=False)]
    for port, records in cameras.items():
        found = read(pcap(frames), flow=port)
        assert_intact(found, records)
        assert found[2:4] == records[2:4]


@pytest.mark.parametrize("container", [pcap, pcapng])
def test_a_last_record_that_is_cut_short_is_left_out(container, caplog):
    frames = [captures.ipv4(captures.udp(packet)) for packet in rtp()]
    assert slices(read(container([*frames, frames[-1]])[:-9])) == slices(sent())
    assert "cut short" in caplog.text


def test_a_comment_in_any_encoding():
    data = pcapng([captures.ipv4(captures.udp(packet)) for packet in rtp()])
    size = struct.pack("<I", 40)
    section = data[:4] + size + data[8:24] + struct.pack("<HH4s4x", 1, 4, b"caf\xe9") + size
    assert_intact(read(section + data[28:]), sent())


def after_a_network(records, seed):
    options = ChannelOptions(mtu=40, loss=0.04, burst=2, seed=seed)
    # No capture shows that the last pictures were lost whole.
    pairs = zip(packets_of(records), packets_of(lossy := list(send(records, options))), strict=True)
    spared = {id(after): before for before, after in pairs if before.frame > 35 and after.lost}
    lossy = [spared.get(id(record), record) for record in lossy]
    write_stream(lossy, file := io.BytesIO(), "pcap")
    return lossy, file.getvalue()


@pytest.mark.parametrize("stream", [IPPP, PYRAMID, "baseline", "high"])
def test_a_capture_decodes_as_the_stream_that_it_was_written_from(stream):
    if isinstance(stream, str):
        clip = read_video(io.BytesIO(y4m_bytes(moving_clip(64, 48, 41))))
        records = list(encode(clip, EncodeOptions(gop=8, idr_period=16, profile=stream)))
    else:
        records = sent(stream)
    cuts = 0
    for seed in range(4):
        lossy, capture = after_a_network(records, seed)
        ours, theirs = (raw_bytes(decode(each, "copy")) for each in (read(capture), lossy))
        assert ours == theirs, seed
        cuts += sum(packet.cut for packet in packets_of(lossy))
    assert cuts


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs Wireshark's tshark")
def test_tshark_reads_a_cut_packet_as_fragments_without_an_end():
    lossy, capture = after_a_network(sent(WHOLE_PICTURES), 1)
    fields = ("h264.start.bit", "h264.end.bit", "udp.length")
    command = ["tshark", "-nr", "-", "-Yh264.start.bit", "-Tfields", *(f"-e{f}" for f in fields)]
    output = subprocess.run(command, input=capture, capture_output=True, check=True).stdout
    rows = [
        line.split() for line in output.replace(b"True", b"1").replace(b"False", b"0").splitlines()
    ]
    starts, ends, sizes = (list(map(int, column)) for column in zip(*rows, strict=True))
    assert sum(starts) - sum(ends) == sum(packet.cut for packet in packets_of(lossy)) > 0
    assert max(sizes) == 8 + 12 + 40
