"""A slice that is cut gives exactly the macroblocks that its bytes determine."""

from dataclasses import replace

import numpy as np
import pytest

import vtools
from tests.support.clips import moving_clip
from tests.support.ffmpeg import ffmpeg_decode, x264_encode
from tests.support.h264 import records_of
from vtools import Packet
from vtools.video.planar import unpack

WIDTH, HEIGHT = 64, 48
FORMAT = vtools.VideoFormat(WIDTH, HEIGHT)


def stream(cabac, qp=34):
    """An I, a P and a B picture. Without deblocking, a macroblock's samples are its own alone."""
    tools = f"cabac={cabac}:bframes=1:b-adapt=0:scenecut=0:no-deblock=1:partitions=all"
    annexb = x264_encode(moving_clip(WIDTH, HEIGHT, 3), tools, qp=qp, profile="high")
    frames = np.frombuffer(ffmpeg_decode(annexb), np.uint8).reshape(3, -1)
    return records_of(annexb), [unpack(each, FORMAT) for each in frames]


def macroblocks(frame):
    planes = (p.reshape(HEIGHT // 16, -1, WIDTH // 16, 16 * len(p) // HEIGHT) for p in frame)
    return np.hstack([p.swapaxes(1, 2).reshape(WIDTH * HEIGHT // 256, -1) for p in planes])


def decoded(records, packet, method="none"):
    """The macroblocks of the packet's picture with it in its place, and how many were kept."""
    changed = [packet if getattr(r, "frame", None) == packet.frame else r for r in records]
    video = vtools.decode(changed, method)
    blocks = macroblocks(list(video)[packet.frame])
    return blocks, len(blocks) - video.report["concealed_by_frame"][packet.frame], video.report


def packet_of(records, frame):
    return next(r for r in records if isinstance(r, Packet) and r.frame == frame)


@pytest.mark.parametrize("frame", [0, 2, 1], ids=["I", "P", "B"])
@pytest.mark.parametrize("cabac", [0, 1], ids=["CAVLC", "CABAC"])
def test_at_every_byte(cabac, frame):
    records, truth = stream(cabac, qp=40 if frame == 0 else 26)
    packet, expected, counts = packet_of(records, frame), macroblocks(truth[frame]), []
    for length in range(1, packet.size + 1):
        blocks, kept, report = decoded(records, packet.cut_at(length))
        assert (blocks[:kept] == expected[:kept]).all()
        assert (report["packets_cut"], report["packets_damaged"]) == (1, 0)
        counts.append(kept)
    assert counts == sorted(counts)
    assert counts[-1] == len(expected)
    assert len(set(counts)) > 4


@pytest.mark.parametrize("cabac", [0, 1], ids=["CAVLC", "CABAC"])
def test_no_more_could_be_kept(cabac):
    """One byte before a macroblock is kept, some value of the missing bytes makes it another."""
    records, truth = stream(cabac, qp=40)
    packet, expected, before = packet_of(records, 0), macroblocks(truth[0]), 0
    for length in range(1, packet.size):
        if decoded(records, packet.cut_at(length + 1))[1] == before:
            continue
        starts = (packet.payload[:length] + bytes([fill]) * 4 for fill in (0, 0x55, 0xFF))
        others = (decoded(records, replace(packet, payload=start, cut=True)) for start in starts)
        kept = decoded(records, packet.cut_at(length + 1))[1]
        assert any((blocks[before:kept] != expected[before:kept]).any() for blocks, *_ in others)
        before = kept
    assert before == len(expected)


@pytest.mark.parametrize("cabac", [0, 1], ids=["CAVLC", "CABAC"])
def test_pcm_is_kept_from_its_last_byte_on(cabac):
    noise = np.random.default_rng(0).integers(1, 256, (3, HEIGHT, WIDTH), np.uint8)
    frame = vtools.Frame(noise[0], *noise[1:, ::2, ::2].copy())
    options = vtools.EncodeOptions(qp=0, profile="high" if cabac else "baseline")
    video = vtools.Video(FORMAT, iter([frame]))
    records = list(vtools.encode(video, options))
    packet = packet_of(records, 0)
    end = packet.payload.index(frame.v[7, :8].tobytes()) + 8
    assert [decoded(records, packet.cut_at(at))[1] for at in (end - 1, end)] == [0, 1]


def test_every_method_gets_the_start():
    records, truth = stream(cabac=1, qp=26)
    packet = packet_of(records, 2)
    for method in ("copy", "blend", lambda damage: None):
        blocks, kept, _ = decoded(records, packet.cut_at(packet.size * 2 // 3), method)
        assert 0 < kept < len(blocks)
        assert (blocks[:kept] == macroblocks(truth[2])[:kept]).all()
