import random
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from tests.support.clips import raw_bytes
from tests.support.ffmpeg import ffmpeg_decode
from tests.support.h264 import annexb_of, losing, records_of, x264_stream
from tests.support.shared import shared_file
from vtools import End, Gop, Packet, ParameterSet, decode
from vtools.h264.decoder.access_units import AccessUnit
from vtools.h264.decoder.planner import likely_references
from vtools.h264.syntax.nal import NalType, nal_unit_type, to_nal, to_rbsp
from vtools.h264.syntax.parser import HeaderParser
from vtools.h264.syntax.pps import Pps

FRAMES = 40


def sent(parameters="keyint=30:slices=3:ref=3"):
    """A stream that knows its length, as one from vt-encode does."""
    return [*records_of(x264_stream(parameters, FRAMES))[:-1], End(FRAMES)]


def decoded(records, conceal="copy"):
    return [raw_bytes([frame]) for frame in decode(records, conceal)]


SUBSETS = {
    "none at all": range(FRAMES),
    "no first picture": [0],
    "only the last picture": range(FRAMES - 1),
    "no last pictures": range(35, FRAMES),
    "a run": range(4, 9),
    "one short of a wrap of frame_num": range(4, 19),
    "a whole wrap of frame_num": range(4, 20),
    "an IDR": [30],
    "around an IDR": range(28, 33),
}


@pytest.mark.parametrize("frames", SUBSETS.values(), ids=SUBSETS)
def test_lost_pictures_are_copies_however_the_loss_is_told(frames):
    whole = decoded(sent())
    empty = losing(sent(), lambda packet: packet.frame in frames)
    absent = losing(sent(), lambda packet: packet.frame in frames, keep_headers=False)
    output = decoded(empty)
    assert len(output) == FRAMES
    assert output[: frames[0]] == whole[: frames[0]]
    for frame in frames:
        assert output[frame] == (output[frame - 1] if frame else b"\x80" * len(whole[0]))
    if 30 not in frames:
        assert output[30:35] == whole[30:35]
    assert decoded(absent) == output
    assert len(decoded(record for record in absent if not isinstance(record, Gop))) == FRAMES


def test_pictures_after_a_lost_one_predict_from_it_as_in_ffmpeg():
    received = losing(sent(), lambda packet: packet.frame == 5)
    output = decoded(received)
    assert b"".join(output[:5] + output[6:]) == ffmpeg_decode(annexb_of(received))


@pytest.mark.parametrize("seed", range(8))
def test_any_subset_gives_every_frame_and_a_true_report(seed):
    rng = random.Random(seed)
    lost = {n for n in range(3 * FRAMES) if rng.random() < (seed + 1) / 9}
    received = losing(sent(), lambda packet: packet.sequence in lost)
    video = decode(received)
    assert raw_bytes(video) == raw_bytes(decode(received))
    report = video.report
    assert (report["frames"], report["packets_lost"]) == (FRAMES, len(lost))
    assert report["macroblocks_concealed"] == sum(report["paths"].values()) == 4 * len(lost)
    assert report["pictures_damaged"] == len({n // 3 for n in lost})


@pytest.mark.parametrize("name", ["MR2_TANDBERG_E", "MR1_MW_A", "NRF_MW_E", "SVA_FM1_E"])
def test_lost_marking_commands_are_survived(name):
    records = records_of(shared_file(f"h264/conformance/{name}.264").read_bytes())
    count = 1 + max(record.frame for record in records if isinstance(record, Packet))
    rng = random.Random(1)
    video = decode(losing(records, lambda _: rng.random() < 0.3), "copy")
    assert len(list(video)) == count
    assert video.report["packets_damaged"] == 0


def test_the_loss_of_unreferenced_pictures_touches_no_other():
    records = records_of(shared_file("h264/conformance/NRF_MW_E.264").read_bytes())
    output = decoded(losing(records, lambda packet: packet.frame % 3))
    assert output[::3] == decoded(records)[::3]


def test_concealment_sees_the_nearest_pictures_on_one_scale_across_an_idr():
    distances = []

    def conceal(damage):
        distances.append(damage.distances)

    received = losing(sent("keyint=10:ref=1"), lambda packet: packet.frame in (0, 10, 11, 21))
    list(decode(received, conceal))
    assert distances == 3 * [[1, 2, 3]]


def test_the_references_among_lost_pictures_are_those_decoded_early():
    lost = [AccessUnit(frame) for frame in (3, 8, 6, 5, 7)]
    assert likely_references(lost, 2, 16, newest_frame=4) == {1, 2}


def test_slices_may_come_in_any_order():
    shuffled = []
    for is_packet, run in groupby(sent(), lambda record: isinstance(record, Packet)):
        shuffled += list(run)[:: -1 if is_packet else 1]
    assert decoded(shuffled) == decoded(sent())
    assert decoded(records_of(annexb_of(shuffled))) == decoded(sent())


def with_redundant_slices(records, qp_change):
    """Each slice is preceded by a redundant copy, which another quantiser makes wrong."""
    parser = HeaderParser()
    for record in records:
        if isinstance(record, ParameterSet):
            parser.add_parameter_set(record.payload)
            if nal_unit_type(record.payload) == NalType.PPS:
                pps = replace(Pps.parse(record.payload), redundant_pic_cnt_present_flag=True)
                record = ParameterSet(pps.to_nal())
        if not isinstance(record, Packet):
            yield record
            continue
        rbsp = to_rbsp(record.payload)
        header = parser.parse_slice_header(record.payload[0], rbsp)
        data = f"{int.from_bytes(rbsp):0{8 * len(rbsp)}b}"[header.data_offset :].rstrip("0")
        for count in (1, 0):
            qp = header.qp + count * qp_change
            bits = replace(header, pps=pps, redundant_pic_cnt=count, qp=qp).write()
            bits.u(len(data), int(data, 2))
            nal = to_nal(header.nal_ref_idc, nal_unit_type(record.payload), bits.to_bytes())
            yield replace(record, payload=nal, sequence=2 * record.sequence + count)


def test_redundant_slices_fill_only_what_is_missing():
    whole = decoded(sent())
    faithful = losing(with_redundant_slices(sent(), 0), lambda packet: packet.sequence % 4 == 0)
    assert decoded(faithful, "none") == whole
    assert decoded(records_of(annexb_of(faithful)), "none") == whole

    unfiltered = sent("slices=3:no-deblock=1")
    wrong = losing(with_redundant_slices(unfiltered, 9), lambda packet: packet.sequence == 2)
    first, patched = (next(iter(decode(records))).y for records in (unfiltered, wrong))
    assert np.unique(np.nonzero(first != patched)[0] // 16).tolist() == [1]


def test_a_slice_that_disagrees_with_its_picture_counts_as_lost():
    records = sent()
    packets = [record for record in records if isinstance(record, Packet)]
    expected = decoded(losing(records, lambda packet: packet.sequence in (9, 13)))
    packets[9].payload, packets[13].payload = packets[21].payload, b"\x41\0"
    video = decode(records, "copy")
    assert [raw_bytes([frame]) for frame in video] == expected
    assert video.report["packets_damaged"] == 2


def test_a_change_of_size_is_scaled_to_the_first():
    joined = x264_stream("", 4) + x264_stream("", 4, size=(32, 32))
    video = decode(losing(records_of(joined), lambda packet: packet.frame in (3, 4)))
    assert [frame.y.shape for frame in video] == [(48, 64)] * 8
