import functools
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import vtools
from tests.h264.encoder.coding import encoded, luma_psnr
from tests.layers.mrf.test_predict import bound
from tests.support.clips import moving_clip, raw_bytes
from tests.support.commands import TIMEOUT, environment
from vtools import ChannelOptions, DataError, Packet
from vtools.coding.options import SNR_LAYERS
from vtools.conceal import NAMES

CLIP = moving_clip(64, 48, 40, (2, 1))


@functools.cache
def stream(mode, frames=40):
    return encoded(CLIP[:frames], snr_layer=mode, qp=38, enh_qp=28)


def sent(records, **options):
    return list(vtools.send(records, ChannelOptions(**options)))


def without(records, *places):
    """Lose the packets of these (frame, quality, row)."""

    def is_lost(record):
        return (record.frame, record.layer.quality, record.sequence % 3) in places

    return [r.as_lost() if isinstance(r, Packet) and is_lost(r) else r for r in records]


def drift(mode, method, dropped):
    """Each frame's root mean square distance from what the encoder had."""
    frames = vtools.decode(sent(stream(mode).records, drop_frames=dropped, only="enh"), method)
    pairs = zip(frames, stream(mode).recon, strict=True)
    return np.array([np.sqrt(np.mean((a.y.astype(int) - b.y) ** 2)) for a, b in pairs])


def test_mrf_recovers_from_dropped_pictures_faster_than_classic_with_copy():
    dropped = (10, 20, 30)
    ours, theirs = drift("mrf", "mrf", dropped), drift("classic", "copy", dropped)
    assert not ours[:10].any()
    for frame in dropped:
        assert (ours[frame : frame + 10] < theirs[frame : frame + 10]).all()
        assert ours[frame + 9] / ours[frame] < theirs[frame + 9] / theirs[frame]
        assert ours[frame + 9] < ours[frame] / 2


def test_a_real_streams_error_stays_within_equation_18():
    errors = drift("mrf-fixed", "copy", (10,))[10:]
    assert errors[0] > 10
    assert all(errors[k] <= bound(5, 5, k) * errors[0] for k in range(1, len(errors)))


def test_a_lost_slice_comes_from_the_base_and_spares_the_others():
    records = stream("mrf", 8).records
    base = list(vtools.decode(vtools.extract_layers(records, vtools.ExtractOptions(quality=0))))
    video = vtools.decode(without(records, (4, 1, 1)), "mrf")
    frame, whole = list(video)[4], stream("mrf", 8).recon[4]
    assert np.array_equal(frame.y[16:32], base[4].y[16:32])
    assert np.array_equal(frame.v[8:16], base[4].v[8:16])
    away = np.r_[0:13, 37:48]  # from the edges that were not deblocked
    assert np.array_equal(frame.y[away], whole.y[away])
    assert video.report["paths"] == {"base": 4}
    assert (video.report["packets"], video.report["packets_lost"]) == (48, 1)


def test_only_mrf_applies_equation_10():
    """After two pictures dropped whole, it predicts from the base alone, whatever they hold."""

    def from_base(damage):
        for plane, below in zip(damage.samples, damage.lower_layer, strict=True):
            plane[:] = below

    records = sent(stream("mrf", 8).records, drop_frames=(3, 4), only="enh")
    tracked, plain = (list(vtools.decode(records, method)) for method in ("mrf", from_base))
    assert raw_bytes(tracked[:5]) == raw_bytes(plain[:5])
    assert raw_bytes(tracked[5:6]) != raw_bytes(plain[5:6])


def test_mrf_is_mh_without_a_layer_and_where_the_base_is_lost_too():
    plain = sent(encoded(CLIP[:8], slice_mbs=2).records, loss=0.2, seed=1)
    both = without(stream("mrf", 8).records, (7, 0, 1), (7, 1, 1))
    for records in plain, both:
        ours, mh = vtools.decode(records, "mrf"), vtools.decode(records, "mh")
        assert raw_bytes(ours) == raw_bytes(mh)
        assert ours.report["paths"] == mh.report["paths"] != {}


@pytest.mark.parametrize("channel", [{"loss": 0.15, "only": "enh"}, {"loss": 0.05}])
def test_blend_does_at_least_as_well(channel):
    records = sent(stream("mrf").records, **channel, spare_first=True)
    blend, mrf = (luma_psnr(CLIP, list(vtools.decode(records, name))) for name in ("blend", "mrf"))
    assert blend >= mrf


def test_a_lost_first_picture_comes_from_the_base():
    video = vtools.decode(sent(stream("classic", 8).records, drop_frames=(0,), only="enh"), "copy")
    assert luma_psnr(CLIP[:1], list(video)[:1]) > 25
    assert video.report["paths"] == {"base": 12}


@pytest.mark.parametrize("method", NAMES)
@pytest.mark.parametrize("mode", SNR_LAYERS)
def test_every_method_gives_every_frame_under_any_loss(mode, method):
    channels = (
        {"loss": 0.3},
        {"loss": 1},
        {"loss": 1, "only": "base"},
        {"loss": 1, "only": "enh"},
        {"drop_frames": (0, 3, 4, 7)},
    )
    for channel in channels:
        video = vtools.decode(sent(stream(mode, 8).records, **channel), method, show_loss=True)
        assert sum(1 for _ in video) == 8
        assert sum(video.report["paths"].values()) == video.report["macroblocks_concealed"] > 0


def test_a_layer_may_be_extracted_for_a_while():
    def is_kept(record):
        return not (isinstance(record, Packet) and record.layer.quality and 5 <= record.frame < 9)

    video = vtools.decode(filter(is_kept, stream("mrf").records), "mrf")
    frames, recon = list(video), stream("mrf").recon
    assert video.report["macroblocks_concealed"] == 0
    assert luma_psnr(CLIP[5:9], frames[5:9]) < luma_psnr(CLIP[5:9], recon[5:9]) - 3
    assert luma_psnr(CLIP[30:], frames[30:]) > luma_psnr(CLIP[30:], recon[30:]) - 0.5


def test_an_unknown_mode_is_refused():
    header, *rest = stream("mrf", 8).records
    with pytest.raises(DataError, match="upgrade vtools"):
        list(vtools.decode([replace(header, parameters={"snr_layer": ["new"]}), *rest]))


def test_damaged_payloads_stay_in_bounds(tmp_path):
    fast = encoded(moving_clip(37, 23, 6, (19, -12)), snr_layer="mrf", qp=30, enh_qp=4)
    streams = [fast.records, *(stream(mode, 8).records for mode in SNR_LAYERS)]
    (tmp_path / "streams").write_bytes(pickle.dumps(streams))
    command = [sys.executable, "-m", "tests.layers.mrf.damage", tmp_path / "streams"]
    env = environment({"VTOOLS_CHECKED": "1"})
    result = subprocess.run(command, env=env, capture_output=True, text=True, timeout=TIMEOUT)
    assert result.returncode == 0, result.stderr[-3000:]
    assert int(result.stdout) > 500
