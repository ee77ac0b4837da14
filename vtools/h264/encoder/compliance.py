"""What a stream was meant to keep to and may not: its level, its bit rate and its slice size."""

import logging
from collections.abc import Sequence

from vtools.coding.options import EncodeOptions
from vtools.container.records import Packet, Unit
from vtools.h264.encoder.parameter_sets import rate_factor
from vtools.h264.syntax.levels import find_level
from vtools.h264.syntax.sps import Sps
from vtools.units import plural

_LOG = logging.getLogger(__name__)
_RATE_TOLERANCE = 0.1


class ComplianceChecker:
    """Watches the coded pictures, and tells the user at the end of each limit that was missed."""

    def __init__(self, sps: Sps, options: EncodeOptions) -> None:
        self._options, self._level = options, find_level(sps.level_idc)
        self.bitrate = options.bitrate
        self._unit = 1000 * rate_factor(sps.profile_idc)
        self._fps = float(sps.video_format.fps)
        self._pictures = self._bits = self._long_slices = 0
        self._buffered = self._most_buffered = 0.0

    def add(self, units: Sequence[Unit], beyond_rate: Sequence[Packet]) -> int:
        """Add a frame of any number of layers, and return its bits. Only the base has a level."""
        bits = 8 * sum(len(unit.payload or b"") for unit in units)
        packets = [unit for unit in units if isinstance(unit, Packet)]
        self._pictures, self._bits = self._pictures + 1, self._bits + bits
        if limit := self._options.slice_bytes:
            self._long_slices += sum(packet.size > limit for packet in (*packets, *beyond_rate))
        drained = self._unit * self._level.max_br / self._fps
        self._buffered = max(self._buffered - drained, 0)
        self._buffered += 8 * sum(packet.size for packet in packets if packet.layer.is_base)
        self._most_buffered = max(self._most_buffered, self._buffered)
        return bits

    def report(self) -> None:
        if self._long_slices:
            _LOG.info(
                f"{plural(self._long_slices, 'slice')} of one macroblock exceeded --slice-bytes"
            )
        if self._most_buffered > self._unit * self._level.max_cpb:
            _LOG.warning(
                f"the stream's bit rate exceeds its level, {self._level.level_idc / 10:g}; "
                "for a strict player, use a higher --qp or a --bitrate that the clip can meet"
            )
        if (asked := self.bitrate) and self._pictures:
            rate = self._bits * self._fps / self._pictures
            if abs(rate / asked - 1) > _RATE_TOLERANCE:
                _LOG.warning(
                    f"the stream has {rate / 1000:,.1f} kbit/s, not {asked / 1000:,g}: the clip is "
                    "too short, or the rate is beyond the quantiser's reach"
                )
