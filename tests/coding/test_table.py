"""A codec of the test's own needs one row, and nothing else."""

import io
from dataclasses import replace

import numpy as np
import pytest

import vtools
from tests.support.clips import moving_clip
from vtools.codec import DecodedPicture, Decoder, Encoder
from vtools.coding.table import CODECS, Codec
from vtools.video.planar import unpack

FORMAT = vtools.VideoFormat(32, 16)


class RawEncoder(Encoder):
    """A frame's samples as they are, with every second frame in a higher temporal layer."""

    def __init__(self, config):
        super().__init__(config)
        self.header, self.number = replace(self.header, temporal_layers=2), -1

    def _code(self, frame):
        self.number += 1
        payload = b"".join(plane.tobytes() for plane in frame)
        yield [vtools.Packet(self.number, payload, vtools.Layer(temporal=self.number % 2))]


class RawDecoder(Decoder):
    def send(self, record):
        if isinstance(record, vtools.Packet):
            self.losses.add_picture(record.frame, np.full((1, 2), record.lost))
            if not record.lost:
                samples = unpack(np.frombuffer(record.payload, np.uint8), self.header.video)
                yield DecodedPicture(record.frame, record.frame, samples)


@pytest.fixture
def raw_codec():
    row = Codec("raw", f"{__name__}:RawEncoder", f"{__name__}:RawDecoder", (), "raw video is exact")
    CODECS.append(row)
    yield
    CODECS.remove(row)


def test_it_goes_through_every_stage(raw_codec):
    clip, file = moving_clip(32, 16, 8), io.BytesIO()
    sent = vtools.encode(vtools.Video(FORMAT, iter(clip)), vtools.EncodeOptions(codec="raw"))
    halved = vtools.extract_layers(sent, vtools.ExtractOptions(temporal=0))
    vtools.write_stream(vtools.send(halved, vtools.ChannelOptions(drop_frames=[4])), file)
    video = vtools.decode(vtools.read_stream(io.BytesIO(file.getvalue())))
    for frame, number in zip(video, [0, 0, 2, 2, 2, 2, 6, 6], strict=True):
        assert all(map(np.array_equal, frame, clip[number]))
    counts = [video.report[key] for key in ("packets", "packets_lost", "pictures_lost")]
    assert counts == [4, 1, 1]


def test_options_that_its_row_lacks_are_refused(raw_codec):
    with pytest.raises(vtools.OptionError, match="raw video is exact, so --qp cannot apply"):
        vtools.EncodeOptions(codec="raw", qp=20)


def test_without_its_row_it_is_unknown():
    with pytest.raises(vtools.OptionError, match="--codec cannot be 'raw'"):
        vtools.EncodeOptions(codec="raw")
    with pytest.raises(vtools.DataError, match="raw, is unknown"):
        vtools.decode([vtools.Header(FORMAT, "raw"), vtools.End(0)])


def test_every_option_has_a_row():
    named = {name for row in CODECS for name in row.options}
    assert named | {"codec"} == vars(vtools.EncodeOptions()).keys()
