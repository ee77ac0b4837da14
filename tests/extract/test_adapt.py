import json
import random
from dataclasses import replace
from itertools import combinations, groupby

import pytest

from tests.extract.layered import HEADER, chains, layered_stream
from tests.support.commands import refusal, run
from tests.support.streams import extracted, packets_of, vts_bytes
from vtools import Bandwidth, ExtractOptions, Gop, Packet, extract_layers
from vtools.container.stream import assemble, summarise


def adapted(stream, **options):
    rows = []
    return extracted(stream, rows.append, **options), rows


def points(rows):
    return [(row.spatial, row.temporal, row.quality, row.fits) for row in rows]


@pytest.mark.parametrize(
    ("kbps", "options", "point"),
    [
        (999, {}, (1, 2, 2, True)),
        (176, {}, (1, 2, 1.5, True)),
        (80, {}, (1, 2, 0, True)),
        (56, {}, (1, 1, 0.5, True)),
        (24, {}, (0, 2, 0.5, True)),
        (4, {}, (0, 0, 0, True)),
        (3, {}, (0, 0, 0, False)),
        (24, {"min_fps": 5}, (1, 0, 0.25, True)),
        (56, {"min_fps": 20}, (0, 2, 2, True)),
        (4, {"min_fps": 10.04}, (0, 1, 0, False)),
        (24, {"adapt": "qt"}, (1, 0, 0.25, True)),
        (24, {"adapt": "q"}, (1, 2, 0, False)),
        (999, {"spatial": 0, "temporal": 1, "quality": 1.5}, (0, 1, 1.5, True)),
    ],
    ids=str,
)
def test_quality_gives_way_then_time_then_size(kbps, options, point):
    _, rows = adapted(layered_stream(), bitrate=kbps * 1000, **options)
    assert set(points(rows)) == {point}


def test_the_size_changes_only_at_idr_pictures():
    bandwidth = Bandwidth([(0, 80e3), (0.2, 16e3), (0.8, 80e3)])
    _, rows = adapted(layered_stream(), bandwidth=bandwidth, min_fps=10)
    large, over, small = (1, 2, 0, True), (1, 1, 0, False), (0, 2, 0, True)
    roomy = (0, 2, 2, True)
    assert points(rows)[:7] == [large, over, over, small, roomy, roomy, large]


def test_a_lone_idr_picture_does_not_choose_the_size_alone():
    stream = layered_stream(replace(HEADER, temporal_layers=1), 40, gop_frames=1, idr_every=20)
    bandwidth = Bandwidth([(0, 20e3), (0.05, 100e3), (1.05, 20e3)])
    _, rows = adapted(stream, bandwidth=bandwidth)
    assert [row.spatial for row in rows] == [1] * 20 + [0] * 20


def test_where_every_size_needs_the_quality_below_all_are_cut_alike():
    stream = layered_stream(replace(HEADER, quality_per_size=False))
    kept, rows = adapted(stream, bitrate=200e3)
    assert set(points(rows)) == {(1, 2, 1.5, True)}
    assert chains(kept) == chains(extracted(stream, quality=1.5))


def test_a_layer_that_is_not_truncatable_is_whole_or_absent():
    _, rows = adapted(layered_stream(truncatable=False), bitrate=200e3)
    assert {(row.quality, row.kbps) for row in rows} == {(1, 144)}


@pytest.mark.parametrize("seed", range(8))
def test_what_fits_is_within_its_budget_and_fills_it(seed):
    rng = random.Random(seed)
    stream = layered_stream()
    for _ in range(2):  # the second pass cuts what the first has cut
        bandwidth = Bandwidth((step / 7, rng.uniform(0, 300e3)) for step in range(20))
        before = [gop for gop in stream if isinstance(gop, Gop)]
        stream, rows = adapted(stream, bandwidth=bandwidth)
        after = [gop for gop in stream if isinstance(gop, Gop)]
        for row, old, new in zip(rows, before, after, strict=True):
            sent = [p for p in packets_of(stream) if 0 <= p.frame - row.first_frame < row.frames]
            assert new.layers == summarise(sent).layers
            assert row.kbps == pytest.approx(sum(p.size for p in sent) * 8 / 200)
            assert row.fits == (row.kbps <= row.budget_kbps)
            if any(old.layers[layer] != total for layer, total in new.layers.items()):
                assert row.kbps >= 0.97 * row.budget_kbps


def test_a_gop_goes_out_before_the_next_is_read():
    stream, read = layered_stream(), []
    source = (read.append(record) or record for record in stream)
    for record in extract_layers(source, ExtractOptions(bitrate=100e3)):
        if isinstance(record, Packet):
            assert read[-1].frame // 4 == record.frame // 4


def test_the_command_reports_each_gop(tmp_path):
    trace, report = tmp_path / "trace.csv", tmp_path / "report.json"
    trace.write_text("\ufeffZeit;kbit/s\r\n0;176\r\n1,2;2,5\r\n", encoding="utf-8")
    stream = vts_bytes(layered_stream())
    done = run("vt-extract", "--bandwidth", trace, "--report", report, input=stream)
    assert "6 of 12 GOPs over budget" in done.stderr
    first = json.loads(report.read_text())["gops"][0]
    expected = {"budget_kbps": 176, "kbps": 176, "spatial": 1, "temporal": 2, "quality": 1.5}
    assert first.items() >= {**expected, "fits": True}.items()
    run("vt-extract", "--format", "annexb", "--report", report, input=stream)
    assert json.loads(report.read_text())["kbps"] == 16
    assert "add --bitrate" in refusal("vt-extract", "--adapt", "q", input=stream, status=2)


def test_a_gop_cut_to_nothing_keeps_its_size():
    stream = layered_stream(gops=6, gop_frames=2, idr_every=6)
    _, rows = adapted(stream, bandwidth=Bandwidth([(0, 1e6), (0.1, 1)]))
    assert (rows[1].kbps, rows[1].spatial, rows[1].fits) == (0, 1, True)


def with_heavy_idr_pictures(header=HEADER):
    """4.8 s. Every sixth GOP has twice the base layer, which is 93.3 kbit/s on the whole."""
    packets = [
        replace(p, payload=p.payload * 5) if p.idr and not p.layer.quality else p
        for p in packets_of(layered_stream(header, gops=24, idr_every=6))
    ]
    return list(
        assemble(header, (list(gop) for _, gop in groupby(packets, lambda p: p.frame // 4)))
    )


def test_a_buffer_carries_idr_pictures_through_a_budget_that_the_stream_meets():
    stream, options = with_heavy_idr_pictures(), {"bitrate": 100e3, "adapt": "qt"}
    assert {row.temporal for row in adapted(stream, **options)[1]} == {0, 2}
    assert adapted(stream, buffer=0, **options)[1] == adapted(stream, **options)[1]
    assert {(row.temporal, row.fits) for row in adapted(stream, buffer=0.2, **options)[1]} == {
        (2, True)
    }
    rows = adapted(stream, buffer=0.1, bitrate=100e3, adapt="q")[1]
    assert [row.first_frame for row in rows if not row.fits] == [0]  # the others have savings


def test_a_buffer_evens_out_the_quality_and_wastes_nothing():
    rows = adapted(with_heavy_idr_pictures(), bitrate=160e3, buffer=1)[1]
    assert max(row.quality for row in rows) - min(row.quality for row in rows) < 0.35
    assert 158 < sum(row.kbps for row in rows) / len(rows) <= 160


@pytest.mark.parametrize("seed", range(10))
def test_no_gop_arrives_later_than_the_buffer_allows(seed):
    rng = random.Random(seed)
    bandwidth = Bandwidth([(0.4 * step, rng.uniform(60e3, 300e3)) for step in range(12)])
    buffer = rng.choice([0.1, 0.3, 1])
    rows = adapted(with_heavy_idr_pictures(), bandwidth=bandwidth, buffer=buffer)[1]
    assert all(row.fits for row in rows)
    for first, last in combinations(range(len(rows) + 1), 2):
        start, end = max(0.2 * first - buffer, 0), 0.2 * last + buffer
        sent = sum(200 * row.kbps for row in rows[first:last])
        assert sent <= bandwidth.mean(start, end) * (end - start) + 1


def test_the_buffer_on_the_command_line():
    stream = vts_bytes(with_heavy_idr_pictures())
    done = run("vt-extract", "--bitrate", "100k", "--adapt", "q", "--buffer", "1s", input=stream)
    assert "every GOP fits" in done.stderr
    assert "add --bitrate" in refusal("vt-extract", "--buffer", "1s", input=stream, status=2)
