import csv
import gc
import io
import tracemalloc
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import pytest

import vtools
from tests.support.clips import moving_clip, raw_bytes
from tests.support.ffmpeg import ffmpeg_decode
from tests.support.h264 import annexb_of
from tests.support.streams import packets_of, vts_bytes
from vtools import Bandwidth, ChannelOptions, DataError, EncodeOptions, OptionError

FORMAT = vtools.VideoFormat(64, 48)  # 40 ms a frame
LOSSY = {"mtu": 100, "loss": 0.04, "delay": 0.05, "deadline": 0.2}


@cache
def frames():
    return moving_clip(frames=40, motion=(1, 0))


def clip(length):
    return vtools.Video(FORMAT, (frames()[abs((n + 39) % 78 - 39)] for n in range(length)))


class Result(NamedTuple):
    arrived: list
    sent: list
    recon: list
    report: dict
    log: list


def call(length, channel, coding=None, **options):
    sent, recon, log = [], [], io.BytesIO()
    coding = EncodeOptions(**{"bitrate": 60e3, "preset": "fast"} | (coding or {}))
    channel = ChannelOptions(**channel, log=log)
    running = vtools.call(
        clip(length), coding, channel, **options, sent=sent.append, recon=recon.append
    )
    arrived = list(running)
    rows = list(csv.DictReader(io.StringIO(log.getvalue().decode())))
    return Result(arrived, sent, recon, running.report, rows)


def assert_exact_after_each_repair(result, conceal="copy"):
    """Return how many frames that were checked follow a loss."""
    packets = packets_of(result.arrived)
    damaged = {packet.frame for packet in packets if not packet.whole}
    fresh = {*result.report["repaired_at"], *(packet.frame for packet in packets if packet.idr)}
    shown = vtools.decode(result.arrived, conceal)
    right, checked = True, 0
    for number, pair in enumerate(zip(shown, result.recon, strict=True)):
        right = number not in damaged and (right or number in fresh)
        assert not right or raw_bytes(pair[:1]) == raw_bytes(pair[1:]), number
        checked += right and number > min(damaged)
    return checked


@pytest.mark.parametrize(
    "channel",
    [
        {"loss": 0.1},
        LOSSY | {"nack": True, "jitter": 0.01, "capacity": 100e3, "frame_fec": 0.2},
        LOSSY | {"loss": 0.2, "packet_fec": (9, 7)},
    ],
)
def test_without_feedback_it_is_the_pipeline(channel):
    coding = EncodeOptions(bitrate=60e3, preset="fast", low_delay=True)
    piped = vtools.send(vtools.encode(clip(30), coding), ChannelOptions(**channel))
    result = call(30, channel)
    assert packets_of(result.arrived) == packets_of(piped) != packets_of(result.sent)
    assert result.report["channel_kbps"] == piped.report["channel_kbps"]


@pytest.mark.parametrize("feedback", ["keyframe", "reference"])
@pytest.mark.parametrize(
    ("channel", "coding", "control", "conceal"),
    [
        ({}, {}, "fixed", "blend"),
        ({"seed": 1, "deadline": None}, {"slice_mbs": 4, "profile": "high"}, "fixed", "none"),
        ({"loss": 0.3, "nack": True}, {"idr_period": 50}, "fixed", "stec"),
        ({"loss": 0.1, "packet_fec": (9, 8), "deadline": None}, {}, "nada", "freeze"),
        ({"loss": 0.01, "capacity": Bandwidth([(0, 2e5), (1, 0), (2, 2e5)])}, {}, "nada", "bma"),
    ],
)
def test_a_repair_is_exact(feedback, channel, coding, control, conceal):
    result = call(120, LOSSY | channel, coding, feedback=feedback, rate_control=control)
    assert assert_exact_after_each_repair(result, conceal) > 10
    coded = sorted({packet.frame for packet in packets_of(result.sent)})
    assert ffmpeg_decode(annexb_of(result.sent)) == raw_bytes([result.recon[n] for n in coded])


@pytest.mark.parametrize(("feedback", "idr_pictures"), [("keyframe", 3), ("reference", 1)])
def test_a_lost_repair_is_repaired(feedback, idr_pictures):
    # Frame 11 shows the gap 50 ms after it is sent, and that is heard 50 ms later: before frame 14.
    result = call(25, {"delay": 0.05, "drop_frames": [10, 14]}, feedback=feedback)
    assert (result.report["repaired_at"], result.report["idr_pictures"]) == ([14, 18], idr_pictures)
    assert assert_exact_after_each_repair(result) == 7


@pytest.mark.parametrize("deadline", [None, 0.1])
def test_a_reference_outlasts_an_outage(deadline):
    channel = {"delay": 0.05, "deadline": deadline, "drop_frames": [range(30, 100)]}
    result = call(115, channel, feedback="reference")
    assert result.report["idr_pictures"] == 1
    assert assert_exact_after_each_repair(result) > 10


def test_keyframes_are_a_round_trip_apart():
    result = call(40, {"delay": 0.15, "deadline": 0.01}, feedback="keyframe")
    assert {b - a for a, b in pairwise([0, *result.report["repaired_at"]])} == {8}


def test_a_picture_that_nothing_needs_calls_for_no_keyframe():
    def repairs(frame):
        return call(12, {"drop_frames": [frame]}, {"gop": 2}, feedback="keyframe").report["repairs"]

    assert (repairs(5), repairs(6)) == (0, 1)


@pytest.mark.parametrize("feedback", ["keyframe", "reference"])
@pytest.mark.parametrize("more", [{"queue": 0.1}, {"nack": True}, {"frame_fec": 0.3}])
@pytest.mark.parametrize("change", [1.03, 1.29])
def test_the_sender_knows_nothing_before_it_can(feedback, more, change):
    def sent(rate):
        channel = LOSSY | more | {"capacity": Bandwidth([(0, 150e3), (change, rate)])}
        result = call(50, channel, feedback=feedback, rate_control="nada")
        rows = [(float(row["sent"]), row["datagram"], row["bytes"]) for row in result.log]
        return rows, packets_of(result.sent)

    def before(rows, packets):
        limit = change + LOSSY["delay"]
        return [r for r in rows if r[0] < limit], [p for p in packets if p.frame / 25 < limit]

    steady, *others = map(sent, (150e3, 0, 20e3, 1e7))
    assert all(before(*other) == before(*steady) and other != steady for other in others)


def test_the_same_seed_gives_the_same_bytes():
    def output(seed):
        result = call(30, LOSSY | {"seed": seed}, feedback="reference", rate_control="nada")
        return vts_bytes(result.arrived)

    assert output(1) == output(1) != output(2)


def test_a_rate_control_of_ones_own():
    heard = []

    def control(feedback):
        heard.append(feedback)
        return 30e3 if feedback.now < 1 else 1e9

    channel = LOSSY | {"capacity": 1e6}
    result = call(50, channel, {"max_bitrate": 90e3}, rate_control=control)
    assert result.report["target_kbps"] == [60] + [30] * 24 + [90] * 25
    receipts = [receipt for feedback in heard for receipt in feedback.new]
    assert receipts == list(heard[-1].receipts)
    assert [(r.size, r.sent, r.arrived) for r in receipts] == [
        (int(row["bytes"]), float(row["sent"]), (row["arrived"] and float(row["arrived"])) or None)
        for row in result.log[: len(receipts)]
    ]
    assert all(r.lost or r.arrived + 0.05 <= f.now + 1e-9 for f in heard for r in f.new)
    assert any(receipt.lost for receipt in receipts)


def test_datagrams_are_paced_and_frames_skipped_behind_a_long_queue():
    result = call(
        40, {"mtu": 50}, rate_control=lambda feedback: 60e3 if feedback.now < 0.1 else 8e3
    )
    first = [float(row["sent"]) for row in result.log[:4]]
    assert [b - a for a, b in pairwise(first)] == pytest.approx([50 * 8 / 90e3] * 3, abs=1e-8)
    coded = {packet.frame for packet in packets_of(result.arrived)}
    assert 40 - len(coded) == result.report["frames_skipped"] > 0
    assert raw_bytes(vtools.decode(result.arrived)) == raw_bytes(result.recon)


def test_memory_does_not_grow_with_the_call():
    channel, sizes = ChannelOptions(**LOSSY, capacity=2e5, nack=True, frame_fec=0.2), {}
    coding = EncodeOptions(bitrate=60e3, max_bitrate=60e3, preset="fast")
    running = vtools.call(
        clip(500), coding, channel, feedback="reference", rate_control=lambda feedback: 60e3
    )
    for record in running:
        if isinstance(record, vtools.Gop) and record.first_frame in (20, 200, 490):
            tracemalloc.start()
            gc.collect()
            sizes[record.first_frame] = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert sizes[490] < sizes[200] + 30_000


@pytest.mark.parametrize(
    ("coding", "options", "why"),
    [
        ({"codec": "mctf"}, {}, "--codec mctf cannot apply"),
        ({"spatial_layers": 2}, {}, "--spatial-layers cannot apply"),
        ({"gop": 4}, {"feedback": "reference"}, "--gop"),
        ({"qp": 30}, {"rate_control": "nada"}, "give --bitrate"),
        ({}, {"rate_control": "gcc"}, "fixed, nada or file.py:function"),
        ({}, {"feedback": "pli"}, "none, keyframe, reference"),
    ],
)
def test_refusals(coding, options, why):
    with pytest.raises(OptionError, match=why):
        vtools.call(clip(1), EncodeOptions(**coding), **options)


@pytest.mark.parametrize("rate", [None, -1, float("nan"), "1M"])
def test_a_rate_must_be_a_number(rate):
    with pytest.raises(DataError, match="return a number"):
        call(2, {}, rate_control=lambda feedback: rate)
