"""--conceal=ffmpeg, and H.264 that only FFmpeg decodes."""

import io
import json
import re
from dataclasses import replace

import psutil
import pytest

import vtools
from tests.peers.numbered import number_of, numbered_clip, without
from tests.support.clips import moving_clip, raw_bytes, y4m_bytes
from tests.support.commands import run
from tests.support.ffmpeg import ffmpeg, ffmpeg_decode, x264_encode
from tests.support.shared import shared_file
from vtools.video.ffmpeg import EXACT_SCALING


def read(annexb):
    return list(vtools.read_stream(io.BytesIO(annexb)))


def annexb_of(records):
    return b"".join(b"\0\0\1" + each.payload for each in records if getattr(each, "payload", None))


def ours(width=64, height=48, **options):
    video = vtools.Video(vtools.VideoFormat(width, height), iter(moving_clip(width, height, 4)))
    return list(vtools.encode(video, vtools.EncodeOptions(**options)))


@pytest.fixture(scope="module")
def sliced():
    parameters = "slices=4:keyint=8:bframes=2:b-adapt=0:scenecut=0"
    return read(x264_encode(numbered_clip(), parameters, profile="high"))


def test_what_a_cut_slice_does_to_the_next_idr_picture_is_ffmpegs_own():
    sent = read(x264_encode(moving_clip(64, 48, 2), "keyint=1:qp=20", profile="baseline"))
    first = next(each for each in sent if isinstance(each, vtools.Packet))
    for length in range(first.size // 2, first.size // 2 + 4):
        received = [first.cut_at(length) if each is first else each for each in sent]
        assert raw_bytes(vtools.decode(received, "ffmpeg")) == ffmpeg_decode(annexb_of(received))


@pytest.mark.parametrize(
    "damage", [vtools.Packet.as_lost, lambda each: each.cut_at(each.size // 2)]
)
def test_it_shows_what_ffmpeg_makes_of_the_same_bytes(sliced, damage):
    received = [
        damage(each) if isinstance(each, vtools.Packet) and each.sequence in (6, 37) else each
        for each in sliced
    ]
    video = vtools.decode(received, "ffmpeg")
    assert (
        raw_bytes(video) == ffmpeg_decode(annexb_of(received)) != ffmpeg_decode(annexb_of(sliced))
    )
    keys = "conceal", "pictures_damaged", "pictures_lost", "macroblocks_concealed"
    assert [video.report[key] for key in keys] == ["ffmpeg", 2, 0, None]


@pytest.mark.parametrize("lost", [{5}, {3, 4}, {0}, {8}, set(range(2, 14)), {23}])
def test_frames_keep_their_places(sliced, lost):
    numbers = [number_of(frame) for frame in vtools.decode(without(sliced, lost), "ffmpeg")]
    sound = [frame for frame in range(24) if all(frame // 8 != each // 8 for each in lost)]
    assert len(numbers) == 24
    assert [numbers[frame] for frame in sound] == sound


def test_a_stream_of_which_nothing_arrived_is_grey(sliced):
    frames = list(vtools.decode(without(sliced, range(24)), "ffmpeg"))
    assert len(frames) == 24 and set(raw_bytes(frames)) == {128}


@pytest.mark.parametrize("options", [{"width": 51, "height": 35}, {"gop": 4}])
def test_our_own_streams_come_out_the_same(options):
    stream = ours(**options)
    assert raw_bytes(vtools.decode(stream, "ffmpeg")) == raw_bytes(vtools.decode(stream))


def test_of_a_layered_stream_it_decodes_the_base(caplog):
    stream = ours(fgs=1)
    base = vtools.extract_layers(stream, vtools.ExtractOptions(quality=0))
    assert raw_bytes(vtools.decode(stream, "ffmpeg")) == raw_bytes(vtools.decode(base))
    assert "only the base layer is H.264" in caplog.text


@pytest.mark.parametrize(
    ("options", "asked", "message"),
    [
        ({"fmo": "dispersed"}, {}, "cannot decode slice groups"),
        ({}, {"show_loss": True}, "leave out --show-loss"),
        ({}, {"search_range": 4}, "ffmpeg has no search range"),
    ],
)
def test_what_it_cannot_do_is_refused(options, asked, message):
    with pytest.raises(vtools.VtoolsError, match=message):
        list(vtools.decode(ours(**options), "ffmpeg", **asked))


def test_wavelets_are_refused():
    with pytest.raises(vtools.OptionError, match="FFmpeg cannot decode mctf"):
        vtools.decode([vtools.Header(vtools.VideoFormat(16, 16), "mctf")], "ffmpeg")


def test_a_marked_stream_goes_to_ffmpeg_unless_a_method_is_named(sliced, caplog):
    marked = [replace(sliced[0], parameters={"unsupported": "10-bit samples"}), *sliced[1:]]
    video = vtools.decode(marked)
    assert [number_of(frame) for frame in video] == list(range(24))
    assert video.report["conceal"] == "ffmpeg" and "concealment is FFmpeg's" in caplog.text
    with pytest.raises(vtools.OptionError, match=r"10-bit samples.*--conceal=blend cannot apply"):
        vtools.decode(marked, "blend")


def test_frames_come_before_the_input_ends_and_closing_ends_ffmpeg(sliced):
    def endless():
        yield sliced[0]
        for start in range(0, 24_000, 24):
            for each in sliced[1:-1]:
                if isinstance(each, vtools.Gop):
                    each = replace(each, first_frame=start + each.first_frame)
                yield replace(each, frame=start + each.frame) if hasattr(each, "frame") else each
        pytest.fail("all of the input was read")

    before = psutil.Process().children()
    frames = vtools.decode(endless(), "ffmpeg").frames
    assert [number_of(next(frames)) for _ in range(30)] == [*range(24), *range(6)]
    frames.close()
    assert psutil.Process().children() == before


def test_the_command(sliced, tmp_path):
    vtools.write_stream(without(sliced, {5}), tmp_path / "lossy.vts")
    arguments = "lossy.vts --conceal=ffmpeg -o out.yuv --report report.json"
    summary = run("vt-decode", *arguments.split(), cwd=tmp_path).stderr
    assert "24 frames of 96x64, decoded by FFmpeg, 1 picture marked as damaged" in summary
    assert json.loads((tmp_path / "report.json").read_text())["pictures_lost"] == 1


@pytest.mark.parametrize(
    "arguments",
    [
        "-pix_fmt yuv444p",
        "-pix_fmt yuv422p10le",
        "-pix_fmt gray",
        "-x264-params interlaced=1",
        "-qp 0",
    ],
)
def test_h264_that_we_do_not_decode_crosses_a_channel_and_keeps_its_places(arguments):
    clip = y4m_bytes(numbered_clip())
    annexb = ffmpeg(*f"-i - -c:v libx264 -g 8 {arguments} -f h264 -".split(), input=clip)
    expected = ffmpeg(
        *["-i", "-", "-vf", "format=yuv420p|yuvj420p"],
        *EXACT_SCALING,
        "-f",
        "rawvideo",
        "-",
        input=annexb,
    )
    assert raw_bytes(vtools.decode(read(annexb))) == expected
    received = vtools.send(read(annexb), vtools.ChannelOptions(drop_frames=[9, 10]))
    numbers = [number_of(frame) for frame in vtools.decode(received)]
    assert numbers[:8] + numbers[16:] == [*range(8), *range(16, 24)]


def test_the_advice_works_where_a_stream_changes_format_late():
    clip = numbered_clip(8)
    later = ffmpeg(*["-i", "-", "-pix_fmt", "yuv444p", "-f", "h264", "-"], input=y4m_bytes(clip))
    records = read(x264_encode(clip) * 20 + later)
    with pytest.raises(vtools.DataError, match=r"4:4:4.*--conceal=ffmpeg"):
        list(vtools.decode(records))
    assert [number_of(frame) for frame in vtools.decode(records, "ffmpeg")] == [*range(8)] * 21


@pytest.mark.parametrize("name", ["partitions.264", "sp_slices.264"])
def test_the_extended_profile_is_sent_to_the_jm_with_all_its_units(name):
    path, written = shared_file(f"foreign/{name}"), io.BytesIO()
    for attempt in (
        lambda: vtools.decode(vtools.read_stream(path)),
        lambda: vtools.read_video(path),
    ):
        with pytest.raises(vtools.DataError, match="JM's ldecod"):
            list(attempt())
    vtools.write_stream(vtools.read_stream(path), written, "annexb")
    before, after = (
        re.split(b"\0{2,}\1", data) for data in (path.read_bytes(), written.getvalue())
    )
    assert before == after


@pytest.mark.parametrize("nal", [b"\x42\x88\x80", b"\x41\x90\x80"])  # partition A; an SP slice
def test_ffmpeg_is_not_given_the_extended_profile(sliced, nal):
    records = [sliced[0], vtools.ParameterSet(b"\x67\x58"), vtools.Packet(0, nal), vtools.End(1)]
    with pytest.raises(vtools.DataError, match="JM's ldecod"):
        list(vtools.decode(records, "ffmpeg"))
