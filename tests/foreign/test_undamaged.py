"""An undamaged stream gives FFmpeg's frames and reports no loss, however it is timed or begun."""

import csv
import hashlib
import random
from fractions import Fraction
from functools import cache
from itertools import accumulate

import pytest

from tests.foreign.streams import IPPP, PYRAMID, assert_intact, read, sent
from tests.support import captures
from tests.support.clips import moving_clip, raw_bytes, y4m_bytes
from tests.support.ffmpeg import ffmpeg, ffmpeg_decode
from tests.support.h264 import annexb_of, losing, records_of, x264_stream
from tests.support.shared import shared_file
from tests.support.streams import packets_of
from tests.support.transport import joined, ts_packets
from vtools import decode, read_stream, read_video

OPEN_GOP = ("keyint=10:open-gop=1:bframes=3", 40, "high")
REFRESH = ("keyint=10:intra-refresh=1",)


@cache
def ffmpegs_frames(stream):
    return ffmpeg_decode(x264_stream(*stream))


def assert_as_ffmpeg(records, expected):
    video = decode(records, "copy")
    assert raw_bytes(video) == expected
    assert (video.report["packets_lost"], video.report["packets_damaged"]) == (0, 0)


def random_times(rng):
    """Of 40 frames, in 90 kHz: steady, jittery or varying, with pauses and jumps either way."""
    usual = rng.choice([[3600], [3400, 3600, 3800], [3600, 3600, 7200], range(900, 9000)])
    steps = [rng.choice(usual) for _ in range(40)]
    for at in rng.sample([5, 10, 19, 20, 21, 30, 39], 3):
        steps[at] += 3600 * rng.choice([1, 2, 16, 250, 10**5, -100])
    return list(accumulate(steps, initial=rng.randrange(2**32)))[1:]


def in_rtp(records, times):
    packets = captures.rtp_packets(records, sequence=65500)
    return [p[:4] + (times[frame] % 2**32).to_bytes(4) + p[8:] for frame, p in packets]


CARRIERS = {
    "pcap": lambda records, times: captures.over_udp(in_rtp(records, times)),
    "rtsp": lambda records, times: captures.over_rtsp(in_rtp(records, times)),
    "rtpdump": lambda records, times: captures.rtpdump(in_rtp(records, times)),
    "ts": lambda records, times: joined(ts_packets(records, ticks=times.__getitem__)),
}


@pytest.mark.parametrize("stream", [IPPP, PYRAMID, OPEN_GOP, REFRESH])
@pytest.mark.parametrize("carrier", CARRIERS)
def test_any_timing_in_any_carrier(stream, carrier):
    original = sent(stream)
    for seed in range(6):
        records = read(CARRIERS[carrier](original, random_times(random.Random(seed))))
        assert_intact(records, original)
    assert_as_ffmpeg(records, ffmpegs_frames(stream))


@pytest.mark.parametrize("seed", range(4))
def test_any_timing_in_a_movie(tmp_path, seed):
    times = accumulate(random.Random(seed).choices([3600, 7200, 90000], [20, 2, 1], k=40))
    path = tmp_path / ("a.mp4", "a.mkv")[seed % 2]
    stream = joined(ts_packets(sent(IPPP), ticks=list(times).__getitem__))
    ffmpeg("-i", "-", "-c", "copy", path, input=stream)
    assert_as_ffmpeg(read_stream(path), ffmpegs_frames(IPPP))


@pytest.mark.parametrize("carrier", ["pcap", "ts"])
@pytest.mark.parametrize("jump", [5, 250, -100])
@pytest.mark.parametrize("stream", [IPPP, PYRAMID])
def test_a_jump_in_time_does_not_add_to_a_loss_elsewhere(carrier, jump, stream):
    times = [3600 * (frame + jump * (frame >= 20)) for frame in range(40)]
    if carrier == "ts":
        data = joined(p for p in ts_packets(sent(stream), ticks=times.__getitem__) if p[0] != 6)
    else:
        lost = (times[6] % 2**32).to_bytes(4)
        data = captures.over_udp(p for p in in_rtp(sent(stream), times) if p[4:8] != lost)
    found = packets_of(read(data))
    assert {packet.frame for packet in found} == set(range(40))
    assert {packet.frame for packet in found if packet.lost} == {6}


@pytest.mark.parametrize("frame", [1, 2, 19, 21])
def test_a_sender_that_skips_beats_loses_no_more_where_a_gap_meets_one(frame):
    times = list(accumulate(3600 * (4 if n % 4 == 2 or n == frame + 1 else 1) for n in range(40)))
    packets = ts_packets(sent(("keyint=20", 40, "baseline", (176, 144))), ticks=times.__getitem__)
    packets.remove([each for each in packets if each[0] == frame][-1])
    assert [packet.frame for packet in packets_of(read(joined(packets)))] == list(range(40))


def test_an_irregular_picture_order_is_no_loss():
    """As when a server has thinned the B pictures out."""
    stream = annexb_of(losing(sent(), lambda p: not p.payload[0] & 0x60 and p.frame % 20 != 7))
    assert_as_ffmpeg(records_of(stream), ffmpeg_decode(stream))


@pytest.mark.parametrize("pictures", [6, 7, 8, 22, 35])
def test_a_cut_at_the_end_is_no_loss(pictures):
    stream = annexb_of(losing(sent(), lambda packet: packet.sequence >= 2 * pictures))
    assert_as_ffmpeg(records_of(stream), ffmpeg_decode(stream))


def test_b_pictures_that_come_after_the_next_anchor():
    path = shared_file("h264/conformance/CVBS3_Sony_C.264")
    assert sorted(packet.frame for packet in packets_of(read_stream(path))) == list(range(300))


@pytest.mark.parametrize("stream", [IPPP, PYRAMID, OPEN_GOP, REFRESH])
@pytest.mark.parametrize("share", [0.2, 0.3])
def test_a_dump_that_starts_anywhere_starts_where_ffmpeg_does(stream, share, caplog):
    data = x264_stream(*stream)
    data = data[int(share * len(data)) :]
    assert_as_ffmpeg(read(data), ffmpeg_decode(data))
    assert "skipped" in caplog.text


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_a_movie_without_an_idr_picture(tmp_path, name):
    whole, cut = tmp_path / "whole.mp4", tmp_path / name
    ffmpeg("-i", "-", "-x264-params", OPEN_GOP[0], whole, input=y4m_bytes(moving_clip(64, 48, 40)))
    ffmpeg("-ss", 0.5, "-i", whole, "-c", "copy", cut)
    assert_as_ffmpeg(read_stream(cut), raw_bytes(read_video(cut)))


@pytest.mark.parametrize("stream", [("keyint=20",), PYRAMID])
@pytest.mark.parametrize("magic", [b"CAMV", b"\xfc\x13\x37\0"])
def test_a_vendors_header_on_each_frame(stream, magic):
    data, frame = b"", None
    for record in sent(stream):
        if getattr(record, "frame", frame) != frame or not data:
            data += magic + b"\x10\0\0\0" + len(data).to_bytes(4, "little") + b"\x55" * 8
            frame = getattr(record, "frame", 0)
        data += annexb_of([record])
    assert_as_ffmpeg(read(data), ffmpegs_frames(stream))


@pytest.mark.parametrize(
    ("fps", "expected"), [(30, 30), (50, 50), (Fraction(1, 60),) * 2, (1000, 25)]
)
def test_the_rate_of_annex_b(tmp_path, caplog, fps, expected):
    ffmpeg("-i", "-", path := tmp_path / "a.264", input=y4m_bytes(moving_clip(frames=8), fps))
    with caplog.at_level("INFO"):
        assert next(read_stream(path)).video.fps == read_video(path).format.fps == expected
    assert "varies" not in caplog.text


def test_the_shared_cases():
    folder = shared_file("foreign")
    for row in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
        if row["file"] == "payload_type_80.pcap":
            continue  # it lacks the last packet of every picture, so it is not undamaged
        flow = row["options"].removeprefix("--flow ") or None
        video = decode(read_stream(folder / row["file"], flow=flow), "copy")
        md5 = hashlib.md5(raw_bytes(video)).hexdigest()
        assert video.report["frames"] == int(row["frames"]), row["file"]
        if row["md5"]:
            assert (md5, video.report["packets_lost"]) == (row["md5"], 0), row["file"]
