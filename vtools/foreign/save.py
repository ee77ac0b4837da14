"""Writing a stream in the format that is asked for, or that the file's name implies."""

import os
from collections.abc import Iterable
from typing import BinaryIO

from vtools.checks import checked
from vtools.container.records import Packet, Record, Records
from vtools.container.stream import split_header
from vtools.container.writer import write_vts
from vtools.errors import OptionError
from vtools.files import Location, open_output, path_of
from vtools.foreign.outgoing import h264_pictures
from vtools.h264.syntax.nal import START_CODE

_FORMATS = dict.fromkeys((".264", ".h264", ".avc", ".jsv", ".26l"), "annexb") | {
    ".rtp": "rtp",
    ".pcap": "pcap",
    **dict.fromkeys((".265", ".h265", ".hevc"), "hevc"),
    ".ivf": "ivf",
}
_OTHER_EXTENSIONS = (".mp4", ".mkv", ".mov", ".webm", ".ts", ".pcapng", ".y4m", ".yuv")
_LONG_START_CODE = b"\0" + START_CODE


@checked
def write_stream(records: Records, target: Location, format: str | None = None) -> int:
    """Write a stream to a path, an open file or `-`, and return its size in bytes.

    `format` is "vts", "annexb", "rtp" or "pcap", or for a peer's stream "hevc" or "ivf". By default
    a name such as x.264 decides, and all else is .vts. A file appears whole or not at all.
    """
    format = format or format_for(target)
    if format not in WRITERS:
        raise OptionError(f"{format!r} is not a stream format; choose {' or '.join(WRITERS)}")
    with open_output(target) as file:
        return WRITERS[format](records, file)


def format_for(target: Location) -> str:
    """The format that a name implies. A name that promises another kind of file is refused."""
    extension = os.path.splitext(path_of(target) or "")[1].lower()
    if extension in _OTHER_EXTENSIONS:
        raise OptionError(
            f"a stream cannot be written as {extension}; name it .vts, .264, .rtp or .pcap"
        )
    return _FORMATS.get(extension, "vts")


def _write_annexb(records: Iterable[Record], file: BinaryIO) -> int:
    """The H.264 that arrived, as the byte stream of Annex B."""
    header, rest = split_header(records)
    size = 0
    for _, units in h264_pictures(header, rest, "Annex B"):
        # B.1.2: a zero byte goes before parameter sets and the first slice of each view.
        begun = set()
        for unit in units:
            if unit.payload is not None:
                view = unit.layer.view if isinstance(unit, Packet) else None
                start_code = START_CODE if view is not None and view in begun else _LONG_START_CODE
                begun.add(view)
                size += file.write(start_code + unit.payload)
        file.flush()
    return size


def _write_rtp_dump(records: Iterable[Record], file: BinaryIO) -> int:
    from vtools.foreign.rtp.jm_dump import write_rtp_dump

    return write_rtp_dump(records, file)


def _write_pcap(records: Iterable[Record], file: BinaryIO) -> int:
    from vtools.foreign.capture.write import write_pcap

    return write_pcap(records, file)


def _write_hevc(records: Iterable[Record], file: BinaryIO) -> int:
    from vtools.peers.save import write_hevc

    return write_hevc(records, file)


def _write_ivf(records: Iterable[Record], file: BinaryIO) -> int:
    from vtools.peers.save import write_ivf

    return write_ivf(records, file)


WRITERS = {"vts": write_vts, "annexb": _write_annexb, "rtp": _write_rtp_dump, "pcap": _write_pcap}
WRITERS |= {"hevc": _write_hevc, "ivf": _write_ivf}
