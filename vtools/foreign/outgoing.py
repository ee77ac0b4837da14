"""The H.264 of a stream, picture by picture, for the formats that carry nothing else."""

import logging
from collections.abc import Iterable, Iterator

from vtools.container.records import End, Gop, Header, Packet, ParameterSet, Record, Unit
from vtools.errors import OptionError
from vtools.h264.syntax.nal import NalType, nal_unit_type

_LOG = logging.getLogger(__name__)


def h264_pictures(
    header: Header, records: Iterable[Record], format: str
) -> Iterator[tuple[int, list[Unit]]]:
    """Each frame's number and units, in decoding order. Lost packets are among them.

    Parameter sets go with the picture that follows them. `format` is the output's, for messages.
    """
    if header.codec != "h264":
        raise OptionError(f"{format} carries H.264 and this stream is {header.codec}; write .vts")
    if header.parameters.keys() & {"crop", "flipped", "rotation", "hidden"}:
        _LOG.warning(f"the {format} output cannot crop, turn or hide pictures, as .vts does")
    picture: list[Unit] = []
    ahead: list[Unit] = []
    frame, left_out, announced = 0, False, 0
    for record in _noting_unsent_frames(records, format):
        if picture and (
            isinstance(record, Gop) or (isinstance(record, Packet) and record.frame != frame)
        ):
            yield frame, picture
            picture = []
        if isinstance(record, Gop):
            announced = sum(total.packets for total in record.layers.values())
        if not isinstance(record, Unit):
            continue
        announced -= isinstance(record, Packet)
        if not record.layer.is_base:
            left_out = True
        elif isinstance(record, ParameterSet):
            ahead.append(record)
        else:
            if record.lost and ahead and _is_prefix(ahead[-1].payload):
                ahead.pop()  # it would describe whichever slice came next
            picture += (*ahead, record)
            frame, ahead = record.frame, []
            if not announced:  # a live stream must not wait for its next picture
                yield frame, picture
                picture = []
    if picture or ahead:
        yield frame, picture + ahead
    if left_out:
        _LOG.warning(f"only the base layer is H.264, so the {format} output has none of the others")


def _noting_unsent_frames(records: Iterable[Record], format: str) -> Iterator[Record]:
    """Only .vts keeps the place of a frame that was extracted, or that a call has skipped."""
    pictures, frame = 0, None
    for record in records:
        if isinstance(record, Packet) and record.layer.is_base and not record.layer.view:
            pictures, frame = pictures + (record.frame != frame), record.frame
        elif isinstance(record, End) and pictures < (record.frames or 0):
            _LOG.info(
                f"only {pictures:,} of the source's {record.frames:,} frames were sent, and the "
                f"{format} output keeps no place for the rest; to score it, write .vts"
            )
        yield record


def _is_prefix(nal: bytes | None) -> bool:
    return bool(nal and nal_unit_type(nal) == NalType.PREFIX)
