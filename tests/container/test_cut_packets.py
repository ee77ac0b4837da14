"""A packet of which only the start arrived."""

import io
from dataclasses import replace

import pytest

import vtools
from vtools import End, Header, Packet, VideoFormat
from vtools.container import layout
from vtools.container.stream import summarise

SENT = [Packet(0, bytes(range(1, 41)), idr=True, sequence=number) for number in range(3)]


def stored(packets):
    records = [Header(VideoFormat(16, 16)), summarise(packets), *packets, End(1)]
    vtools.write_stream(records, file := io.BytesIO())
    return file.getvalue()


def packets_in(data):
    return [each for each in vtools.read_stream(io.BytesIO(data)) if isinstance(each, Packet)]


@pytest.mark.parametrize("size", [40, 0], ids=["size known", "size unknown"])
def test_it_survives_the_file(size):
    packets = [SENT[0], replace(SENT[1].cut_at(7), lost_size=size), SENT[2]]
    assert packets_in(stored(packets)) == packets
    assert packets[1].size == (size or 7)


def test_a_reader_that_does_not_know_the_flag_sees_a_lost_packet(monkeypatch):
    data = stored([SENT[0], SENT[1].cut_at(7), SENT[2]])
    monkeypatch.setattr(layout, "CUT_FLAG", 0)
    assert packets_in(data) == [SENT[0], SENT[1].as_lost(), SENT[2]]


def test_cutting_again_keeps_the_size_as_sent():
    twice = SENT[0].cut_at(20).cut_at(5)
    assert (twice.payload, twice.size, twice.whole) == (SENT[0].payload[:5], 40, False)
    assert twice.cut_at(0) == SENT[0].as_lost()


def test_it_counts_as_sent_and_as_cut():
    data = stored([SENT[0].as_lost(), SENT[1].cut_at(7), SENT[2]])
    facts = vtools.describe_stream(vtools.read_stream(io.BytesIO(data)))
    assert (facts["packets_lost"], facts["packets_cut"], facts["source_bytes"]) == (1, 1, 120)
    assert facts["framing_bytes"] == len(data) - 47


def test_no_packet_was_ever_larger_than_a_record():
    with pytest.raises(vtools.DataError, match="larger than any"):
        packets_in(stored([Packet(0, None, lost_size=1 << 31)]))
