import io
from dataclasses import replace

import pytest

from tests.support.clips import moving_clip
from tests.support.ffmpeg import ffmpeg_decode, x264_encode
from tests.support.streams import HEADER, fake_stream, packets_of
from vtools import Layer, OptionError, Packet, ParameterSet, read_stream, write_stream
from vtools.container.stream import assemble


def test_annexb_holds_the_h264_that_arrived(tmp_path, caplog):
    first = [ParameterSet(b"P"), Packet(0, b"a"), Packet(0, b"b"), Packet(0, b"x", Layer(0, 1))]
    second = [Packet(1, b"c").as_lost(), Packet(1, b"d")]
    size = write_stream(assemble(HEADER, [first, second]), tmp_path / "out.H264")
    expected = b"\0\0\0\1P\0\0\0\1a\0\0\1b\0\0\0\1d"
    assert (tmp_path / "out.H264").read_bytes() == expected
    assert size == len(expected)
    assert "only the base layer" in caplog.text


@pytest.mark.parametrize("profile", ["baseline", "high"])
def test_x264_survives_the_container(tmp_path, profile):
    original = x264_encode(moving_clip(), "slice-max-size=80:keyint=5", profile=profile)
    write_stream(read_stream(io.BytesIO(original)), tmp_path / "a.vts")
    write_stream(read_stream(tmp_path / "a.vts"), tmp_path / "a.264")
    assert ffmpeg_decode((tmp_path / "a.264").read_bytes()) == ffmpeg_decode(original)
    assert packets_of(read_stream(tmp_path / "a.264")) == packets_of(
        read_stream(tmp_path / "a.vts")
    )


def test_what_cannot_be_written_leaves_no_file(tmp_path):
    wavelet = fake_stream(header=replace(HEADER, codec="mctf"))
    for name, format in (("a.264", None), ("a.mp4", None), ("a", "avi")):
        with pytest.raises(OptionError):
            write_stream(wavelet, tmp_path / name, format)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("format", ["annexb", "rtp", "pcap"])
def test_frames_that_only_vts_keeps_a_place_for_are_pointed_out(format, caplog):
    caplog.set_level("INFO")
    sent = fake_stream(4, 2)
    write_stream(sent, io.BytesIO(), format)
    assert not caplog.text
    skipping = [each for each in sent if not (isinstance(each, Packet) and each.frame == 2)]
    write_stream(skipping, io.BytesIO(), format)
    assert "only 3 of the source's 4 frames were sent" in caplog.text
