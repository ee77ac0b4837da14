"""`freeze` shows nothing but frames of the undamaged decode, and all of them that it can."""

import pytest

import vtools
from tests.support.clips import moving_clip, raw_bytes
from tests.support.h264 import losing, records_of, x264_stream

FRAMES = 40
OURS = {
    "plain": {"idr_period": 12, "slice_bytes": 80},
    "hierarchy of P": {"gop": 4, "profile": "baseline", "idr_period": 16},
    "hierarchy of B": {"gop": 8, "idr_period": 16, "slice_mbs": 12},
    "intra refresh": {"intra_refresh": 5, "refs": 1},
    "intra refresh, High": {"intra_refresh": 6, "profile": "high"},
    "stereo": {"stereo": "sbs", "idr_period": 12},
    "scalable": {"spatial_layers": 2, "fgs": 1, "gop": 4, "idr_period": 16},
    "snr layer": {"snr_layer": "mrf", "idr_period": 8},
    "wavelet": {"codec": "mctf", "gop": 8, "slice_bytes": 400},
}
THEIRS = {
    "x264 pyramid": "bframes=3:ref=3:keyint=20",
    "x264 open GOP": "bframes=2:open-gop=1:keyint=9:direct=temporal:slices=2",
    "x264 intra refresh": "bframes=0:intra-refresh=1:keyint=6:ref=1",
}


def stream(kind):
    if kind in THEIRS:
        return records_of(x264_stream(THEIRS[kind], FRAMES, "high", (96, 64)))
    video = vtools.Video(vtools.VideoFormat(96, 64), iter(moving_clip(96, 64, FRAMES)))
    return list(vtools.encode(video, vtools.EncodeOptions(**OURS[kind])))


def frames(records, method):
    view = "sbs" if records[0].views > 1 else "left"
    return [raw_bytes([frame]) for frame in vtools.decode(records, method, view=view)]


def shown(records, clean):
    """The frames that `freeze` shows. Each of the others must repeat the one before it."""
    frozen = frames(records, "freeze")
    assert len(frozen) == len(clean)
    right = {number for number, frame in enumerate(frozen) if frame == clean[number]}
    assert all(frozen[n] == frozen[n - 1] for n in range(1, len(clean)) if n not in right)
    return right


@pytest.mark.parametrize("kind", [*OURS, *THEIRS])
def test_under_random_loss(kind):
    sent = stream(kind)
    clean, missed, held = frames(sent, "none"), 0, 0
    loss = 3 / sum(isinstance(record, vtools.Packet) for record in sent)
    for seed in range(8):
        options = vtools.ChannelOptions(loss=loss, spare_first=True, seed=seed)
        arrived = list(vtools.send(sent, options))
        right, grey = shown(arrived, clean), frames(arrived, "none")
        missed += sum(grey[n] == clean[n] and n not in right for n in range(len(clean)))
        held += len(clean) - len(right)
    assert held > 20
    assert missed <= held / 10  # an error can also vanish by chance, which no receiver could know


@pytest.mark.parametrize("kind", ["hierarchy of P", "hierarchy of B"])
def test_a_picture_of_the_top_layer_holds_one_frame(kind):
    sent = stream(kind)
    arrived = losing(sent, lambda packet: packet.frame == 5)
    assert shown(arrived, frames(sent, "none")) == set(range(FRAMES)) - {5}


def test_a_wave_of_intra_refresh_ends_a_freeze():
    sent = stream("intra refresh")
    arrived = losing(sent, lambda packet: packet.frame == 7)
    assert set(range(FRAMES)) - shown(arrived, frames(sent, "none")) == {7, 8, 9}


def test_until_the_first_exact_picture_it_is_grey():
    sent = stream("plain")
    frozen = frames(losing(sent, lambda packet: packet.frame == 0), "freeze")
    assert set(b"".join(frozen[:12])) == {128}
    assert frozen[12:] == frames(sent, "none")[12:]


def test_show_loss_tints_the_frames_that_are_held():
    damaged = losing(stream("plain"), lambda packet: packet.frame == 9)
    plain, marked = (list(vtools.decode(damaged, "freeze", show_loss=s)) for s in (False, True))
    pairs = list(zip(plain, marked, strict=True))
    assert [n for n, (a, b) in enumerate(pairs) if (a.v != b.v).any()] == [9, 10, 11]
    assert all((a.y == b.y).all() for a, b in pairs)
    assert raw_bytes(marked[9:10]) == raw_bytes(marked[11:12])
