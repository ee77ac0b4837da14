"""Damage at a place that nothing marks: the start of the slice is kept, and its garbage is not."""

import random
from dataclasses import replace
from statistics import fmean, median

import pytest

import vtools
from bench.clips import sample
from tests.support.ffmpeg import x264_encode
from tests.support.h264 import records_of
from vtools import Packet

MACROBLOCKS = 40 * 17


@pytest.fixture(scope="module")
def clip():
    return list(vtools.read_video(sample("carphone_pristine"), frames=3, scale=(640, 272)))


def outcome(records, packet, clean):
    """How many macroblocks are concealed, and the error that is left."""
    changed = [packet if getattr(r, "frame", None) == packet.frame else r for r in records]
    video = vtools.decode(changed, "copy")
    error = [frame.y for frame in video][packet.frame].astype(int) - clean[packet.frame]
    return video.report["concealed_by_frame"][packet.frame], (error**2).mean()


@pytest.mark.parametrize("frame", [1, 2], ids=["P", "I"])
@pytest.mark.parametrize("profile", ["baseline", "high"])
def test_it_comes_close_to_knowing_the_place(clip, profile, frame):
    records = records_of(x264_encode(clip, "bframes=0:keyint=2", qp=24, profile=profile))
    clean = [each.y for each in vtools.decode(records)]
    packet = next(r for r in records if isinstance(r, Packet) and r.frame == frame)
    rng, found, known = random.Random(0), [], []
    for _ in range(12):
        at = rng.randrange(packet.size // 4, packet.size - 300)
        gapped = packet.payload[:at] + packet.payload[at + 184 :]
        found.append(outcome(records, replace(packet, payload=gapped), clean))
        known.append(outcome(records, packet.cut_at(at), clean))
    _, dropped = outcome(records, packet.as_lost(), clean)
    assert median(abs(a[0] - b[0]) for a, b in zip(found, known, strict=True)) < MACROBLOCKS / 20
    ours, ideal = (fmean(error for _, error in each) for each in (found, known))
    assert ours - ideal < (dropped - ideal) / 3


def test_freeze_shows_none_of_it(clip):
    records = records_of(x264_encode(clip, qp=24))
    packet = next(r for r in records if isinstance(r, Packet) and r.frame == 1)
    packet.payload = packet.payload[:200] + packet.payload[384:]
    video = vtools.decode(records, "freeze")
    assert len(list(video)) == 3
    assert (video.report["packets_damaged"], video.report["frames_repeated"]) == (1, 2)
