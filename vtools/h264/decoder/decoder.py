"""The decoder of a stream: its access units pass through the planner and decoder of each layer."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Protocol

from vtools.codec import DecodedPicture, Decoder, DecoderConfig
from vtools.container.records import BASE, Record
from vtools.h264.decoder.access_units import AccessUnit, UnitGatherer
from vtools.h264.decoder.extension import Extension
from vtools.h264.decoder.layer import LayerDecoder
from vtools.h264.decoder.planner import LayerPlanner


class _Stage(Protocol):
    def send(self, unit: AccessUnit) -> Iterable[AccessUnit]: ...
    def flush(self) -> Iterable[AccessUnit]: ...


class H264Decoder(Decoder):
    """Every layer is planned before any is decoded, so what waits for the end of an outage holds
    no pictures. Subclasses add layers, each with an `Extension`."""

    def __init__(self, config: DecoderConfig, layers: Sequence[Extension] = (Extension(),)) -> None:
        super().__init__(config)
        self._gatherer = UnitGatherer()
        judge = None
        if self.conceal.freezes:
            from vtools.h264.decoder.exactness import Exactness

            judge = Exactness().add
        self._decoders = [LayerDecoder(each, self.conceal, self.losses, judge) for each in layers]
        planners = (LayerPlanner(each.layer, self.losses) for each in layers)
        self._stages: list[_Stage] = [*planners, *self._decoders]

    def send(self, record: Record) -> Iterable[DecodedPicture]:
        units = self._gatherer.add(record)
        return self._decode(units, flush=False) if units else ()

    def flush(self) -> Iterable[DecodedPicture]:
        return self._decode(self._gatherer.flush(), flush=True)

    def close(self) -> None:
        for decoder in self._decoders:
            decoder.close()

    def _decode(self, units: Iterable[AccessUnit], *, flush: bool) -> Iterable[DecodedPicture]:
        for stage in self._stages:
            units = chain(
                chain.from_iterable(map(stage.send, units)), stage.flush() if flush else ()
            )
        return map(self._shown, filter(self._has_picture, units))

    def _has_picture(self, unit: AccessUnit) -> bool:
        return BASE in unit.decoded

    def _shown(self, unit: AccessUnit) -> DecodedPicture:
        return unit.decoded[BASE].shown
