"""FFmpeg's decoders, on exactly the bytes that arrived.

Each picture goes in with its frame number for a time, and so comes out knowing its place, whatever
was lost or dropped around it.
"""

import logging
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from vtools.codec import DecodedPicture, Decoder, DecoderConfig
from vtools.container.records import Packet, Record, Unit
from vtools.errors import DataError, OptionError
from vtools.h264.decoder.access_units import AccessUnit, UnitGatherer
from vtools.peers.formats import FORMATS, ivf_frame
from vtools.peers.h264_tools import ToolCheck
from vtools.peers.process import Emitted, FfmpegFilter
from vtools.video.ffmpeg import EXACT_SCALING
from vtools.video.format import VideoFormat
from vtools.video.planar import unpack

_LOG = logging.getLogger(__name__)

_REORDERING = 16  # a whole decoded picture buffer
# A muxer alters times that run backwards, as a decoder's may after a loss. So the output's decoding
# times are a plain count, and frame numbers start high enough never to fall below it.
_ORIGIN = 1 << 32
_ANY_VIDEO = VideoFormat(0, 0, Fraction(1))  # the size is in the stream, and a tick is a frame

_READING = (
    *("-f", "ivf", "-fflags", "+noparse+nofillin", "-copyts", "-noautorotate"),
    *("-threads", "1"),  # with more, what is concealed depends on their timing
    *("-flags", "+unaligned", "-max_error_rate", "1"),
)
# Each format's decoder and settings are those that did best after losses (docs/peers.md).
_DECODERS = {
    # Unless it is strict, it drops a picture whenever it finds deeper reordering.
    "h264": ("-c:v", "h264", "-flags2", "+showall", "-strict", "strict"),
    "hevc": ("-c:v", "hevc"),
    "vp9": ("-c:v", "vp9"),
    "av1": ("-c:v", "libaom-av1"),
}
_WRITING = (
    *("-vf", "format=yuv420p|yuvj420p", *EXACT_SCALING, "-c:v", "rawvideo", "-threads", "1"),
    *("-enc_time_base", "1", "-bsf:v", "setts=pts=PTS:dts=N"),
)


class FfmpegDecoder(Decoder):
    """Decodes the base layer of the left view. FFmpeg does not tell what it has concealed."""

    def __init__(self, config: DecoderConfig) -> None:
        super().__init__(config)
        if self.view != "left":
            raise OptionError(f"FFmpeg decodes only the left view; leave out --view {self.view}")
        self._format = FORMATS[self.header.codec]
        self._gatherer = UnitGatherer()
        self._tools = ToolCheck() if self.header.codec == "h264" else None
        self._ffmpeg: FfmpegFilter | None = None
        self._intact, self._any_output, self._layers_noted = True, False, False

    def send(self, record: Record) -> Iterable[DecodedPicture]:
        if isinstance(record, Unit):
            if record.layer.view or not record.layer.is_base:
                self._leave_out(record)
                return ()
            if self._tools:
                self._tools.check(record)
        units = self._gatherer.add(record)
        return self._decode(units) if units else ()

    def flush(self) -> Iterator[DecodedPicture]:
        yield from self._decode(self._gatherer.flush())
        if self._ffmpeg:
            yield from self._pictures(self._ffmpeg, self._ffmpeg.finish())

    def close(self) -> None:
        if self._ffmpeg:
            self._ffmpeg.close()

    def _leave_out(self, unit: Unit) -> None:
        if not (unit.layer.view or self._layers_noted):
            _LOG.warning("only the base layer is H.264, so FFmpeg decodes none of the others")
            self._layers_noted = True

    def _decode(self, units: Iterable[AccessUnit]) -> Iterator[DecodedPicture]:
        for unit in units:
            self._count(unit)
            if picture := self._format.joined(unit.records):
                data = ivf_frame(picture, _ORIGIN + unit.frame)
                if self._ffmpeg is None:
                    reading = *_READING, *_DECODERS[self.header.codec]
                    self._ffmpeg = FfmpegFilter(reading, _WRITING)
                    data = self._format.ivf_header(_ANY_VIDEO) + data
                yield from self._pictures(self._ffmpeg, self._ffmpeg.send(data))

    def _count(self, unit: AccessUnit) -> None:
        packets = [record for record in unit.records if isinstance(record, Packet)]
        lost = all(packet.lost for packet in packets)
        damaged = lost or not all(packet.whole for packet in packets)
        self.losses.add_opaque_picture(damaged=damaged, lost=lost)
        self._intact &= not damaged

    def _pictures(
        self, ffmpeg: FfmpegFilter, output: Iterable[Emitted]
    ) -> Iterator[DecodedPicture]:
        for emitted in output:
            self._any_output = True
            frame = emitted.pts - _ORIGIN
            samples = np.frombuffer(emitted.data, np.uint8).copy()
            yield DecodedPicture(
                frame, frame - _REORDERING, unpack(samples, VideoFormat(*ffmpeg.size))
            )
        # ffmpeg also fails where no picture at all came out, which a loss may well explain.
        if ffmpeg.status is not None and (ffmpeg.status if self._any_output else self._intact):
            reason = next(iter(ffmpeg.messages()), f"exit status {ffmpeg.status}")
            raise DataError(f"FFmpeg cannot decode this {self._format.title} ({reason}); check it")
