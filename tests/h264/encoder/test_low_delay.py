"""--low-delay, and what a sender that hears from its receiver can do."""

import os
import random
import select

import pytest

import vtools
from tests.h264.encoder.coding import decoded, encoded
from tests.support.clips import moving_clip, raw_bytes, y4m_bytes
from tests.support.commands import TIMEOUT, start
from tests.support.ffmpeg import ffmpeg_decode
from tests.support.h264 import annexb_of, losing
from tests.support.streams import packets_of
from vtools import EncodeOptions, OptionError, Packet
from vtools.codec import EncoderConfig
from vtools.coding.encode import make_encoder

FORMAT = vtools.VideoFormat(64, 48)


def live(recon=None, feedback=False, **options):
    options = EncodeOptions(low_delay=True, **options)
    return make_encoder(EncoderConfig(FORMAT, options, recon, threaded=True, feedback=feedback))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"crf": 25, "profile": "high", "gop": 4, "idr_period": 7},
        {"bitrate": 50e3, "max_bitrate": 60e3, "slice_bytes": 100},
        {"bitrate": 50e3, "expect_loss": 0.05},
    ],
    ids=str,
)
def test_each_picture_comes_out_before_the_next_goes_in(options):
    recon = []
    encoder = live(recon.append, **options)
    records = encoder.start()
    for number, frame in enumerate(moving_clip(frames=12)):
        records += (new := encoder.send(frame))
        assert {packet.frame for packet in packets_of(new)} == {number}
    assert ffmpeg_decode(annexb_of(records)) == raw_bytes(recon)
    assert b"".join(decoded(records + encoder.flush())) == raw_bytes(recon)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="it needs named pipes")
@pytest.mark.parametrize("name", ["live.vts", "live.264"])
def test_the_command_flushes_each_picture_down_the_pipe(tmp_path, name):
    frames = moving_clip(frames=4)
    header, *pictures = y4m_bytes(frames).split(b"FRAME\n")
    packets = encoded(frames, low_delay=True, bitrate=100e3).packets
    os.mkfifo(path := tmp_path / name)
    pipe, seen = os.open(path, os.O_RDWR), b""
    with start("vt-encode", "--low-delay", "--bitrate", "100k", "-o", path) as process:
        process.stdin.write(header)
        for picture, packet in zip(pictures, packets, strict=True):
            process.stdin.write(b"FRAME\n" + picture)
            process.stdin.flush()
            while packet.payload not in seen:
                assert select.select([pipe], [], [], TIMEOUT / 5)[0]
                seen += os.read(pipe, 1 << 16)
        process.communicate(timeout=TIMEOUT)
    os.close(pipe)
    assert process.returncode == 0


def test_the_rate_follows_within_a_few_pictures():
    encoder, sizes = live(bitrate=100e3), []
    rates = [100e3] * 30 + [25e3] * 30 + [150e3] * 30
    for frame, rate in zip(moving_clip(frames=90, motion=(3, 1)), rates, strict=True):
        encoder.set_bitrate(rate)
        sizes.append(sum(packet.size for packet in packets_of(encoder.send(frame))))
    for at in 30, 60:
        assert 8 * 25 * sum(sizes[at : at + 8]) / 8 == pytest.approx(rates[at], rel=0.35)
        assert 8 * 25 * sum(sizes[at : at + 30]) / 30 == pytest.approx(rates[at], rel=0.15)


@pytest.mark.parametrize("options", [{"bitrate": 50e3, "max_bitrate": 50e3}, {"gop": 4}], ids=str)
def test_a_skipped_frame_sends_nothing_and_repeats_the_last(options):
    recon, skipped = [], {3, 4, 5, 9, 14, 15}
    encoder = live(recon.append, **options)
    records = encoder.start()
    for number, frame in enumerate(moving_clip(frames=16)):
        records += encoder.skip_frame() or [] if number in skipped else encoder.send(frame)
    sent = [frame for number, frame in enumerate(recon) if number not in skipped]
    assert ffmpeg_decode(annexb_of(records)) == raw_bytes(sent)
    assert b"".join(decoded(records + encoder.flush())) == raw_bytes(recon)


def test_a_live_hierarchy_that_is_cut_to_a_rate_keeps_no_orphan():
    stream = encoded(moving_clip(frames=41, motion=(3, 1)), low_delay=True, gop=8, qp=20)
    rate = 0.6 * 8 * 25 * stream.size / 41
    cut = list(vtools.extract_layers(stream.records, vtools.ExtractOptions(bitrate=rate)))
    kept, shown = [packet.frame for packet in packets_of(cut)], decoded(cut)
    assert 6 < len(kept) < 41
    assert [shown[n] for n in kept] == [raw_bytes([stream.recon[n]]) for n in kept]


def call(lost, frames, round_trip, **options):
    """The records as sent, the reconstruction, and the frames that are repairs."""
    recon, repairs, clip = [], set(), moving_clip(frames=40, motion=(1, 0))
    encoder = live(recon.append, feedback=True, **options)
    records = encoder.start()
    for number in range(frames):
        heard = number - round_trip
        if heard >= 0 and encoder.report_arrival(heard, heard not in lost):
            repairs.add(number)
        records += encoder.send(clip[abs((number + 39) % 78 - 39)])
    return records + encoder.flush(), recon, repairs


def assert_exact_after_each_repair(lost, frames, round_trip, **options):
    records, recon, repairs = call(lost, frames, round_trip, **options)
    assert ffmpeg_decode(annexb_of(records)) == raw_bytes(recon)
    shown = list(vtools.decode(losing(records, lambda packet: packet.frame in lost), "none"))
    right, checked = True, 0
    for number in range(frames):
        right = number not in lost and (right or number in repairs)
        assert not right or raw_bytes([shown[number]]) == raw_bytes([recon[number]]), number
        checked += right and number > min(lost)
    assert checked
    return sorted({r.frame for r in records if isinstance(r, Packet) and r.idr})


@pytest.mark.parametrize("round_trip", [1, 4, 13])
@pytest.mark.parametrize(
    "options", [{}, {"refs": 1, "idr_period": 70}, {"refs": 16, "profile": "high"}], ids=str
)
def test_a_repair_is_exact_after_random_losses(round_trip, options):
    rng = random.Random(round_trip)
    lost = {number for number in range(140) if rng.random() < 0.12}
    assert_exact_after_each_repair(lost, 160, round_trip, **options)


@pytest.mark.parametrize("length", [5, 40, 254, 255, 256, 300])
def test_a_reference_outlasts_any_outage(length):
    lost = {*range(30, 30 + length)}
    assert assert_exact_after_each_repair(lost, length + 50, 4, qp=40, preset="fast") == [0]


def test_with_nothing_known_to_be_right_the_repair_is_an_idr_picture():
    assert assert_exact_after_each_repair({0, 3}, 12, 3) == [0, 3, 6]


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda: live(feedback=True, gop=4), "--gop"),
        (lambda: live().report_arrival(0, True), "feedback=True"),
        (lambda: live(feedback=True).report_arrival(0, True), "not been sent"),
        (lambda: live().skip_frame(), "first frame"),
        (lambda: live(bitrate=1e5).set_bitrate(0), "above 0"),
        (lambda: make_encoder(EncoderConfig(FORMAT, EncodeOptions())).skip_frame(), "--low-delay"),
    ],
)
def test_refusals(action, words):
    with pytest.raises(OptionError, match=words):
        action()
