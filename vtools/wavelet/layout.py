"""What is constant over a stream, and how a GOP's bands are grouped and numbered."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from vtools.coding.options import GOP_SIZES, TEMPORAL_FILTERS
from vtools.container.records import Header
from vtools.errors import DataError
from vtools.video.format import VideoFormat

SPATIAL_LAYERS = 3
QUALITY_LAYERS = 5

_VERSION = 1
_GROUP_SAMPLES = 1 << 22  # bounds SPECK's memory
_MOST_STRIPES = 16
_STRIPE_SAMPLES_PER_BYTE = 64  # of a packet; it leaves a few packets to each strand


class Part(NamedTuple):
    """Of a group's texture: one spatial layer in one of so many horizontal stripes."""

    spatial: int
    stripe: int
    stripes: int

    def rows(self, height: int) -> range:
        return range(
            self.stripe * height // self.stripes, (self.stripe + 1) * height // self.stripes
        )


@dataclass(frozen=True)
class Layout:
    video: VideoFormat
    gop: int
    filter: str = "5/3"
    group: int = 1
    """The most frames of one temporal layer that are coded together."""
    stripes: int = 1
    """The low band's stripes. Each further temporal layer has half as many."""

    @classmethod
    def choose(cls, video: VideoFormat, gop: int, filter: str, packet_limit: int | None) -> Self:
        """Long strands compress best. Small packets mean that loss is expected, which ends one."""
        if packet_limit is None:
            return cls(video, gop, filter, group=_largest_group(video, gop))
        stripes = video.width * video.height // (_STRIPE_SAMPLES_PER_BYTE * packet_limit)
        return cls(
            video, gop, filter, stripes=max(min(stripes, video.height // 32, _MOST_STRIPES), 1)
        )

    @classmethod
    def of(cls, header: Header) -> Self:
        def parameter(name: str, choices: Sequence[Any]) -> Any:
            if (value := header.parameters.get(name)) not in choices:
                raise DataError(f"the wavelet stream's {name}, {value}, is unknown; upgrade vtools")
            return choices[choices.index(value)]  # 4.0 is 4

        parameter("version", [_VERSION])
        gop, filter = parameter("gop", GOP_SIZES), parameter("filter", TEMPORAL_FILTERS)
        group = parameter("group", range(1, _largest_group(header.video, gop) + 1))
        return cls(
            header.video, gop, filter, group, parameter("stripes", range(1, _MOST_STRIPES + 1))
        )

    @property
    def header(self) -> Header:
        width, height = self.video.width, self.video.height
        shifts = reversed(range(SPATIAL_LAYERS))
        parameters = {name: getattr(self, name) for name in ("gop", "filter", "group", "stripes")}
        return Header(
            self.video,
            "mctf",
            sizes=tuple((-(-width >> shift), -(-height >> shift)) for shift in shifts),
            temporal_layers=self.gop.bit_length(),
            quality_layers=QUALITY_LAYERS,
            parameters=parameters | {"version": _VERSION},
        )

    @property
    def haar(self) -> bool:
        """Whether the filter is the paper's, without overlapped blocks."""
        return self.filter == "haar"

    def depth(self, plane: int) -> int:
        """The levels of a plane's spatial transform."""
        side = min(self.video.width, self.video.height)
        return min(max(side.bit_length() - 4 - bool(plane), SPATIAL_LAYERS - 1), 6)

    def temporal(self, position: int) -> int:
        """The temporal layer of the band at a position in the GOP."""
        return self.gop.bit_length() - (position & -position).bit_length() if position else 0

    def groups(self, frames: int) -> list[list[int]]:
        """The positions that are coded together in a GOP of this length, coarsest first."""
        groups = []
        for temporal in range(self.gop.bit_length()):
            positions = [at for at in range(frames) if self.temporal(at) == temporal]
            groups += [positions[i : i + self.group] for i in range(0, len(positions), self.group)]
        return groups

    def parts(self, position: int) -> list[Part]:
        """Of the group that starts at this position: stripe by stripe, coarsest first."""
        stripes = max(self.stripes >> self.temporal(position), 1)
        return [
            Part(d, stripe, stripes) for stripe in range(stripes) for d in range(SPATIAL_LAYERS)
        ]


def _largest_group(video: VideoFormat, gop: int) -> int:
    return max(min(_GROUP_SAMPLES // video.frame_bytes, gop // 2), 1)
