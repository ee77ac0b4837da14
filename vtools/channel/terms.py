"""What applies to each packet: when it can leave, when it is due, and what can befall it."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass

from vtools.channel.clock import NO_DEADLINE, capture_time, nanoseconds
from vtools.channel.options import SELECTIONS, ChannelOptions
from vtools.container.records import BASE, Gop, Header, Layer, Packet
from vtools.units import format_frames

_LOG = logging.getLogger(__name__)


@dataclass(slots=True)
class Terms:
    frame: int
    ready: int
    due: int
    exposed: bool
    """Whether it can be lost, dropped or late."""
    protected: bool
    struck: bool = False
    """Whether --drop-frames names it."""


class Selector:
    """Follows a stream, and gives each packet its terms."""

    def __init__(self, options: ChannelOptions, header: Header) -> None:
        self._options, self._fps = options, header.video.fps
        self._deadline = None if options.deadline is None else nanoseconds(options.deadline)
        self._only = SELECTIONS[options.only or "all"]
        self._protect = SELECTIONS[options.protect or "all"]
        # Temporal filtering makes each of its pictures from all frames of a GOP.
        self._needs_whole_gops = options.timed and header.codec == "mctf"
        self._newest_frame = -1
        self._first_frame: int | None = None
        self._layer = BASE
        self._layers: set[Layer] = set()
        self._terms = Terms(-1, 0, NO_DEADLINE, exposed=False, protected=False)

    def start_gop(self, gop: Gop) -> None:
        if self._needs_whole_gops:
            self._newest_frame = max(self._newest_frame, gop.first_frame + gop.frames - 1)

    def terms_of(self, packet: Packet) -> Terms:
        if packet.frame != self._terms.frame or packet.layer != self._layer:
            self._turn_to(packet.frame, packet.layer)
        return self._terms

    def terms_of_parity(self, sources: Iterable[Terms]) -> Terms:
        """For parity that follows the latest packet. It is exposed if any of its sources is."""
        exposed = any(terms.exposed for terms in sources)
        frame, ready = self._terms.frame, self._terms.ready
        return Terms(frame, ready, self._due(ready, exposed), exposed, protected=True)

    def _turn_to(self, frame: int, layer: Layer) -> None:
        options = self._options
        if self._first_frame is None:
            self._first_frame = frame
        self._layer = layer
        self._layers.add(layer)
        # In decoding order, a picture cannot be coded before those that precede it are taken.
        self._newest_frame = max(self._newest_frame, frame)
        ready = capture_time(self._newest_frame, self._fps)
        struck = bool(options.dropped) and any(frame in frames for frames in options.dropped)
        spared = options.spare_first and frame == self._first_frame and not struck
        exposed = self._only(layer) and not spared
        due = self._due(ready, exposed)
        self._terms = Terms(frame, ready, due, exposed, self._protect(layer), struck)

    def _due(self, ready: int, exposed: bool) -> int:
        return ready + self._deadline if exposed and self._deadline is not None else NO_DEADLINE

    def warn_of_idle_options(self) -> None:
        """Name the options that the stream, which has now passed, gave nothing to act on."""
        options, last = self._options, self._newest_frame
        if beyond := [frames for frames in options.dropped if frames[-1] > last]:
            _LOG.warning(
                f"--drop-frames {format_frames(beyond)} reaches past the last frame, {last}; "
                "frames count from 0"
            )
        for flag, name in (("--only", options.only), ("--protect", options.protect)):
            if name and not any(map(SELECTIONS[name], self._layers)):
                _LOG.warning(f"{flag} {name} selects no packet; vt-info lists the stream's layers")
