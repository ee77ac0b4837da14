"""Stereo High: exactness, the syntax of Annex H, and the search for disparities."""

import random
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

import vtools
from tests.h264.encoder.coding import Encoded, encoded, luma_psnr
from tests.support.clips import moving_clip, raw_bytes, stereo_clip
from tests.support.ffmpeg import ffmpeg_decode
from tests.support.h264 import annexb_of, losing, records_of
from tests.support.shared import shared_file
from tests.support.streams import extracted
from vtools import DataError, EncodeOptions, Frame, OptionError, Video, VideoFormat
from vtools.h264.encoder.parameter_sets import make_sps
from vtools.h264.syntax.levels import find_level
from vtools.h264.syntax.nal import NalType, nal_unit_type
from vtools.h264.syntax.reference_syntax import Modify
from vtools.h264.syntax.slice_header import B_SLICE, I_SLICE
from vtools.h264.syntax.sps import HIGH, STEREO_HIGH

CASES = pytest.mark.parametrize(
    ("frames", "options"),
    [
        (36, {}),
        (9, {"refs": 7, "slice_mbs": 1, "preset": "fast"}),
        (9, {"slice_bytes": 60, "idr_period": 4, "qp": 12}),
        (14, {"intra_refresh": 4, "constrained_intra": True, "refs": 1}),
        (14, {"gop": 2, "bitrate": 60_000}),
        (47, {"gop": 8, "idr_period": 21, "slice_mbs": 4, "preset": "slow"}),
        (46, {"gop": 16, "refs": 1}),
        (91, {"gop": 32, "refs": 4}),
    ],
    ids=str,
)


def video_of(frames, fps=25):
    height, width = frames[0].y.shape
    return Video(VideoFormat(width, height, Fraction(fps)), iter(frames))


def encoded_pair(left, right, **options):
    recon, options = [], EncodeOptions(**options)
    records = vtools.encode(video_of(left), options, right=video_of(right), recon=recon.append)
    return Encoded(list(records), recon)


@cache
def case(frames, **options):
    """A clip with a scene cut, at a size that needs cropping."""
    first, second = stereo_clip(60, 30, 6, 6), stereo_clip(60, 30, frames - 6, -4, seed=3)
    return encoded_pair(first[0] + second[0], first[1] + second[1], **options)


def shown(records, view, **options):
    return list(vtools.decode(iter(records), view=view, **options))


def left_halves(frames):
    return [[np.hsplit(plane, 2)[0] for plane in frame] for frame in frames]


def view_size(result, view):
    return sum(packet.size for packet in result.packets if packet.layer.view == view)


@CASES
def test_both_views_decode_to_the_recon_and_ffmpeg_has_the_left(frames, options):
    records, recon = case(frames, **options)
    annexb = annexb_of(records)
    assert len(recon) == frames
    assert raw_bytes(shown(records, "sbs")) == raw_bytes(recon)
    assert raw_bytes(shown(records_of(annexb), "sbs")) == raw_bytes(recon)
    assert ffmpeg_decode(annexb) == raw_bytes(left_halves(recon))


@pytest.mark.parametrize(("frames", "options"), [(46, {"gop": 16, "refs": 1}), (75, {"gop": 32})])
def test_every_temporal_subset_has_both_views(frames, options):
    records, recon = case(frames, **options)
    for temporal in range(options["gop"].bit_length()):
        subset = annexb_of(extracted(records, temporal=temporal))
        kept = recon[:: options["gop"] >> temporal]
        assert raw_bytes(shown(records_of(subset), "sbs")) == raw_bytes(kept)
        assert ffmpeg_decode(subset) == raw_bytes(left_halves(kept))


def test_a_budget_takes_the_prefix_units_out_with_their_pictures():
    result = case(47, gop=8, idr_period=21, slice_mbs=4, preset="slow")
    cut = Encoded(extracted(result.records, bitrate=0.8 * 8 * result.size * 25 / 47), [])
    assert len(cut.packets) < len(result.packets)
    assert_stereo_high(cut.records)


def test_the_left_view_alone_is_plain_high_profile():
    records, recon = case(36)
    left = Encoded(extracted(records, view="left"), [])
    assert {nal_unit_type(nal) for nal in nal_units(left.records)} == {1, 5, 7, 8}
    assert {header.sps.profile_idc for header in left.headers} == {HIGH}
    assert ffmpeg_decode(annexb_of(left.records)) == raw_bytes(left_halves(recon))


def nal_units(records):
    return [record.payload for record in records if getattr(record, "payload", None)]


def assert_stereo_high(records):
    """What Annex H asks, and what else the reference encoder's streams have in common."""
    result, nals = Encoded(records, []), nal_units(records)
    assert [*map(nal_unit_type, nals[:3])] == [NalType.SPS, NalType.SUBSET_SPS, NalType.PPS]
    prefixes = []
    for before, nal in pairwise(nals):
        is_left = nal_unit_type(nal) in (NalType.SLICE, NalType.IDR_SLICE)
        assert is_left == (nal_unit_type(before) == NalType.PREFIX)
        prefixes += [before[1:]] * is_left
    prefixes = iter(prefixes)
    for packet, header in zip(result.packets, result.headers, strict=True):
        # H.7.3.1.1: non_idr_flag; view_id; temporal_id, anchor_pic_flag and inter_view_flag.
        view, idr, temporal = packet.layer.view, header.idr, packet.layer.temporal
        expected = [64 * (not idr), 0, view << 6 | temporal << 3 | idr << 2 | (not view) << 1 | 1]
        assert (packet.payload[1:4] if view else next(prefixes)) == bytes(expected)
        if view == 0:
            left = header
            continue
        for name in "frame_num", "pic_order_cnt_lsb", "idr", "idr_pic_id", "markings", "pps":
            assert getattr(header, name) == getattr(left, name)
        assert bool(header.nal_ref_idc) == bool(left.nal_ref_idc)
        assert header.slice_type != I_SLICE
        assert header.slice_type != B_SLICE or header.direct_spatial_mv_pred_flag
        assert header.pps.weighted_bipred_idc != 2
        assert not idr or header.num_ref_idx_active == (1, 0)
        assert all(each.idc < Modify.END for each in header.modifications_l1)
        assert {each for each in header.modifications_l0 if each.idc > Modify.END} <= {(5, 0)}
        assert not header.sps.vui.timing_info_present_flag
        assert not header.sps.vui.bitstream_restriction_flag
        assert replace(header.sps, profile_idc=HIGH, mvc=None, vui=left.sps.vui) == left.sps
    assert (header.sps.profile_idc, header.sps.constraint_flags) == (STEREO_HIGH, 0)
    assert header.sps.pic_order_cnt_type == 0
    assert header.sps.mvc.view_ids == (0, 1)
    assert header.sps.mvc.anchor_refs == header.sps.mvc.non_anchor_refs == (((0,), (0,)),)


@CASES
def test_the_syntax_is_stereo_high(frames, options):
    records = case(frames, **options).records
    assert_stereo_high(records)
    for prefix, nal in pairwise(nal_units(records)):  # H.7.4.1, which the JM's encoder ignores
        assert nal_unit_type(prefix) != NalType.PREFIX or prefix[0] >> 5 == nal[0] >> 5


@pytest.mark.parametrize("name", ["street_ippp_cavlc", "street_hierb_cabac"])
def test_the_reference_streams_pass_the_same_checks(name):
    assert_stereo_high(records_of(shared_file(f"h264/mvc/{name}.264").read_bytes()))


@pytest.mark.parametrize("gop", [1, 2, 4, 8, 16, 32])
@pytest.mark.parametrize("size", [(176, 144), (1920, 1080)])
def test_the_level_holds_both_views(gop, size):
    sps = make_sps(VideoFormat(*size), EncodeOptions(stereo="sbs", gop=gop, refs=4))
    room = min(2 * find_level(sps.level_idc).max_dpb_mbs // sps.mb_count, 16)  # H.10.2.1
    assert 2 * sps.vui.max_dec_frame_buffering + 1 <= room


@pytest.mark.parametrize("disparity", [70, -120])
def test_wide_disparities_are_found(disparity):
    left, right = stereo_clip(384, 32, 1, disparity)
    result = encoded_pair(left, right, qp=24)
    assert view_size(result, 1) < (abs(disparity) + 40) / 384 * view_size(result, 0)
    assert luma_psnr(right, shown(result.records, "right")) > 36


def test_the_right_view_takes_motion_where_the_left_is_of_no_use():
    left, right = moving_clip(frames=10), moving_clip(frames=10, seed=4)
    alone = encoded(right, profile="high")
    assert view_size(encoded_pair(left, right), 1) < 1.1 * alone.size


def test_the_bit_rate_is_that_of_both_views():
    result = encoded_pair(*stereo_clip(96, 64, 75, 10), bitrate=80_000, gop=4)
    assert 8 * result.size / 3 == pytest.approx(80_000, rel=0.05)


@pytest.mark.parametrize(("packing", "join"), [("sbs", np.hstack), ("tab", np.vstack)])
def test_a_packed_source_gives_the_same_stream(packing, join):
    views = stereo_clip(60, 30, 3, 6)
    packed = [Frame(*map(join, zip(*pair, strict=True))) for pair in zip(*views, strict=True)]
    expected = annexb_of(encoded_pair(*views).records)
    assert annexb_of(encoded(packed, stereo=packing).records) == expected


@pytest.mark.parametrize("method", ["stereo", "blend", "dmve-neighbors"])
@pytest.mark.parametrize("rates", [(0, 0.3), (0.3, 0), (0.6, 0.6), (0, 1), (1, 0), (1, 1)], ids=str)
def test_any_loss_gives_every_frame_of_both_views(method, rates):
    records, _ = case(47, gop=8, idr_period=21, slice_mbs=4, preset="slow")
    rng = random.Random(1)
    received = losing(records, lambda packet: rng.random() < rates[packet.layer.view])
    assert [frame.y.shape for frame in shown(received, "sbs", conceal=method)] == [(30, 120)] * 47


def test_loss_in_the_right_view_spares_the_left_and_ends_at_an_idr_picture():
    records, recon = case(47, gop=8, idr_period=21, slice_mbs=4, preset="slow")
    received = losing(records, lambda packet: packet.layer.view and packet.frame == 8)
    frames = shown(received, "sbs", conceal="stereo")
    assert raw_bytes(left_halves(frames)) == raw_bytes(left_halves(recon))
    assert raw_bytes(frames[:21]) != raw_bytes(recon[:21])
    assert raw_bytes(frames[21:]) == raw_bytes(recon[21:])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fmo": "dispersed"}, "--fmo cannot apply"),
        ({"profile": "baseline"}, "High profile"),
        ({"codec": "mctf"}, "--right cannot apply"),
        ({"stereo": "sbs"}, "use one of them"),
        ({"refs": 8}, "at most 7"),
        ({"refs": 5, "gop": 16}, "at most 4"),
    ],
    ids=str,
)
def test_refusals(options, words):
    with pytest.raises(OptionError, match=words):
        encoded_pair(*stereo_clip(32, 32, 1, 2), **options)


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ((48, 32, 3), "left view has 32x32 and the right has 48x32"),
        ((32, 32, 2), "right view ends after 2 frames"),
        ((32, 32, 4), "left view ends after 3 frames"),
    ],
)
def test_views_must_agree(right, words):
    with pytest.raises(DataError, match=words):
        encoded_pair(moving_clip(32, 32, 3), moving_clip(*right))


def test_a_packed_source_must_split_evenly():
    with pytest.raises(DataError, match="height of 30 does not split"):
        encoded(moving_clip(32, 30, 1), stereo="tab")
