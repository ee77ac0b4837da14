"""--log: a CSV row for each datagram that is sent."""

from collections.abc import Callable
from typing import BinaryIO

from vtools.channel.clock import NEVER, SECOND
from vtools.channel.hop import Copy

_TITLES = b"datagram,frame,kind,bytes,ready,sent,waited,arrived,fate\n"


def start_log(file: BinaryIO) -> Callable[[Copy], None]:
    """Write the titles, and return what writes a row."""

    def write(copy: Copy) -> None:
        datagram = copy.datagram
        kind = "resent" if copy.resent else "parity" if datagram.is_parity else "source"
        times = map(_seconds, (datagram.terms.ready, copy.sent, copy.waited, copy.arrived))
        cells = datagram.number, datagram.terms.frame, kind, copy.size, *times, copy.fate
        file.write(f"{','.join(map(str, cells))}\n".encode())

    file.write(_TITLES)
    return write


def _seconds(time: int) -> str:
    return "" if time == NEVER else f"{time // SECOND}.{time % SECOND:09}"
