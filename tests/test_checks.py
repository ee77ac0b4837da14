"""Numbers out of numpy work wherever a number is taken, and a wrong type is named."""

import io
import json
from fractions import Fraction

import numpy as np
import pytest

import vtools
from tests.support.clips import moving_clip, raw_bytes, y4m_bytes
from tests.support.streams import fake_stream, vts_bytes
from vtools import ChannelOptions, EncodeOptions, ExtractOptions


def video():
    return vtools.Video(vtools.VideoFormat(64, 48), iter(moving_clip()))


def pipeline(whole, real):
    size = whole(64), whole(48)
    clip = io.BytesIO(y4m_bytes(moving_clip()))
    source = vtools.read_video(clip, size=size, frames=whole(4), step=whole(2), fps=real(12.5))
    options = EncodeOptions(qp=whole(28), refs=whole(2), gop=whole(2), slice_bytes=whole(60))
    cut = ExtractOptions(temporal=whole(1), quality=real(0.5), max_size=size, bitrate=real(2**20))
    channel = ChannelOptions(
        loss=real(0.25), seed=whole(1), packet_fec=(whole(9), whole(8)), drop_frames=[whole(2)]
    )
    arrived = vtools.send(vtools.extract_layers(vtools.encode(source, options), cut), channel)
    records = list(arrived)
    decoded = vtools.decode(records, "stec", search_range=whole(4), similarity_threshold=real(8))
    return vts_bytes(records), raw_bytes(decoded), json.dumps([arrived.report, decoded.report])


@pytest.mark.parametrize(
    ("whole", "real"), [(np.int64, np.float64), (np.uint8, np.float32), (float, np.array)]
)
def test_any_kind_of_number_gives_the_same_bytes(whole, real):
    assert pipeline(whole, lambda value: real(float(value))) == pipeline(int, float)


def test_a_format_takes_them_too():
    format = vtools.VideoFormat(np.int64(64), 48.0, np.float64(29.97))
    assert vars(format) == vars(vtools.VideoFormat(64, 48, Fraction(30000, 1001)))
    assert type(format.width) is type(format.height) is int


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: EncodeOptions(refs=2.5), "--refs cannot be 2.5; use a whole number from 1 to 16"),
        (lambda: EncodeOptions(bitrate="64k"), "--bitrate cannot be '64k'; use a number above 0"),
        (lambda: EncodeOptions(constrained_intra="no"), "use True or False"),
        (lambda: EncodeOptions(gop="8"), "--gop cannot be '8'"),
        (
            lambda: ChannelOptions(loss="often"),
            "--loss cannot be 'often'; use a number from 0 to 1",
        ),
        (lambda: ChannelOptions(drop_frames=5), "--drop-frames cannot be 5; use a list"),
        (lambda: ChannelOptions(fec="50,40"), "--fec cannot be '50,40'"),
        (lambda: ChannelOptions(pattern=5), "use a string or a path or an open binary file"),
        (lambda: ExtractOptions(max_size="cif"), "--max-size cannot be 'cif'; use 2 values"),
        (
            lambda: vtools.encode("clip.mp4"),
            "video cannot be 'clip.mp4'; open .* vtools.read_video",
        ),
        (lambda: vtools.encode(video(), {"qp": 28}), "options cannot .* a vtools.EncodeOptions"),
        (lambda: vtools.encode(video(), recon="x.y4m"), "recon cannot be .* a function"),
        (lambda: vtools.decode("clip.vts"), "records cannot be 'clip.vts'; .*read_stream"),
        (lambda: vtools.decode(video()), "records cannot be"),
        (lambda: vtools.decode(fake_stream(), 5), "conceal cannot be 5"),
        (lambda: vtools.decode(fake_stream(), "stec", search_range="4"), "--search-range"),
        (lambda: vtools.send(fake_stream(), 0.05), "a vtools.ChannelOptions"),
        (lambda: vtools.transmit(fake_stream(), 0.05), "model cannot be 0.05; .*RandomLoss"),
        (lambda: vtools.extract_layers(None), "records cannot be None"),
        (lambda: vtools.compare(video(), "b.y4m"), "decoded cannot be 'b.y4m'"),
        (lambda: vtools.summarise("scores"), "vtools.compare"),
        (lambda: vtools.write_video("a.y4m", "b.y4m"), "video cannot be"),
        (lambda: vtools.write_stream(fake_stream(), None), "target cannot be None"),
        (lambda: vtools.read_stream(5), "source cannot be 5"),
        (lambda: vtools.read_video("a.yuv", size="cif"), "size cannot be 'cif'"),
        (lambda: vtools.describe_stream("a.vts"), "records cannot be"),
        (lambda: vtools.operating_points("a.vts"), "records cannot be"),
        (lambda: vtools.bd_rate([1, 2, 3, 4], []), "anchor cannot be"),
        (lambda: vtools.Bandwidth(64_000), "steps cannot be 64000"),
        (lambda: vtools.ChannelOptions(capacity=0), "at least 1 or a vtools.Bandwidth or a string"),
        (lambda: vtools.ChannelOptions(capacity=1e6, queue=np.arange(2)), "--queue cannot be"),
        (lambda: vtools.RandomLoss("5%"), "loss cannot be '5%'"),
        (lambda: vtools.PatternLoss(101), "pattern cannot be 101; use a string"),
        (lambda: vtools.VideoFormat("cif", 0), "width cannot be 'cif'"),
        (lambda: vtools.run_sweep({}, "out", jobs="all"), "jobs cannot be 'all'"),
    ],
)
def test_a_wrong_type_is_named_with_its_remedy(call, message):
    with pytest.raises(vtools.OptionError, match=message):
        call()
