"""Strands as packets, and packets as strands again.

A strand is a string of bytes of which every prefix decodes: one frame's motion, or one part of a
group's texture. A payload is a piece of it, after a tag that says where the piece belongs. So a
piece that does not continue what has arrived is known to be useless.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from vtools.container.layout import varint
from vtools.container.records import Layer, Packet
from vtools.wavelet.layout import Layout, Part

MOTION = -1
"""In place of a texture strand's stripe."""


class Key(NamedTuple):
    frame: int
    """For texture, the first of the group."""
    spatial: int = 0
    stripe: int = MOTION


def _tag(layout: Layout, key: Key, offset: int) -> bytes:
    return varint(offset * (layout.stripes + 1) + key.stripe + 1)


def packets_of(
    layout: Layout, key: Key, layer: Layer, data: bytes, span: range, limit: int | None
) -> Iterator[Packet]:
    """One packet or more for a span of a strand, with no payload longer than `limit`."""
    start = span.start
    while True:
        tag = _tag(layout, key, start)
        stop = min(span.stop, start + limit - len(tag)) if limit else span.stop
        yield Packet(
            key.frame, tag + data[start:stop], layer, idr=True, truncatable=layer.quality > 0
        )
        start = stop
        if start >= span.stop:
            return


class Strands:
    """What has arrived of a GOP: of each strand, the prefix up to its first gap."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._data: defaultdict[Key, bytearray] = defaultdict(bytearray)
        self._broken: set[Key] = set()
        self.frames_hit: set[int] = set()

    def add(self, packet: Packet) -> None:
        if not packet.whole:
            self.frames_hit.add(packet.frame)
        stripes = range(MOTION if packet.layer.is_base else 0, self._layout.stripes)
        keys = [Key(packet.frame, packet.layer.spatial, stripe) for stripe in stripes]
        tags = [_tag(self._layout, key, len(self._data[key])) for key in keys]
        payload = packet.payload or b""
        for key, tag in zip(keys, tags, strict=True):
            if payload.startswith(tag):
                self._data[key] += payload[len(tag) :]
                (self._broken.add if packet.cut else self._broken.discard)(key)
                return
        # A payload that extraction has cut inside its tag is no sign of loss. Of any other we do
        # not know whose it was, so all are in doubt until they go on.
        if not packet.whole or not any(tag.startswith(payload) for tag in tags):
            self._broken.update(keys)

    def motion(self, frame: int) -> bytes:
        return bytes(self._data[Key(frame)])

    def texture(self, frame: int, parts: list[Part]) -> list[bytes]:
        return [bytes(self._data[Key(frame, part.spatial, part.stripe)]) for part in parts]

    def broken(self, frame: int, parts: list[Part]) -> set[Part]:
        """The parts that loss may have cut short."""
        return {part for part in parts if Key(frame, part.spatial, part.stripe) in self._broken}
