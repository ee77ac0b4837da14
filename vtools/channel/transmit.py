"""Sending a stream through a loss model, with its FEC, and counting what arrives."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from random import Random
from typing import Annotated, Any

from vtools.channel.hop import Hop
from vtools.channel.models import LossModel, RandomLoss
from vtools.channel.options import SEED_BITS, ChannelOptions
from vtools.checks import Remedy, checked
from vtools.container.records import End, History, Packet, Record, Records
from vtools.container.stats import StreamStats
from vtools.container.stream import split_header, split_history
from vtools.files import Location, open_output

_TOOL = "vt-channel"


class Transmission:
    """The records of a stream as it arrives. A lost packet keeps its place, without its payload."""

    def __init__(
        self, records: Iterable[Record], model: LossModel | None, options: ChannelOptions
    ) -> None:
        self._model, self._options = model, options
        self._stats = StreamStats()
        self._records = self._run(records)
        self.report: dict[str, Any] = {}
        """What `vt-channel --report` writes. It is filled in when the end record passes."""

    def __iter__(self) -> Iterator[Record]:
        return self._records

    def close(self) -> None:
        """Abandon the rest, and with it a pattern file that is half written."""
        self._records.close()

    def _run(self, records: Iterable[Record]) -> Generator[Record, None, None]:
        options = self._options
        arrived = self._stats.watch(self._cross(records))
        if options.save_pattern is not None:
            arrived = _saving_pattern(arrived, options.save_pattern, options.lost_char or "1")
        for record in arrived:
            if isinstance(record, End):
                self.report = self._summarise()
            yield record

    def _cross(self, records: Iterable[Record]) -> Iterator[Record]:
        model, options = self._model, self._options
        header, rest = split_header(records)
        yield header
        history, rest = split_history(rest)
        yield from history
        yield History(_TOOL, (model.options() if model else {}) | options.history())
        # Channels in a row are independent, also where they have the same seed.
        earlier = sum(entry.tool == _TOOL for entry in history)
        random = Random(earlier << SEED_BITS | options.seed)
        self._link = (model or RandomLoss(0)).start(random, header.video.fps)
        self._hop = hop = Hop(self._link, options)
        if options.packet_fec:
            from vtools.channel.packet_fec import send_in_groups

            rest = send_in_groups(rest, hop, *options.packet_fec)
        else:
            rest = (hop.send(record) if isinstance(record, Packet) else record for record in rest)
        for record in rest:
            if isinstance(record, End):
                hop.warn_of_idle_options()
                record = replace(record, parity_bytes=record.parity_bytes + hop.parity_bytes)
            yield record

    def _summarise(self) -> dict[str, Any]:
        stats = self._stats
        model, realised = self._link.finish(stats.seconds)
        return {
            "frames": stats.frames,
            "packets": stats.packets,
            "packets_lost": stats.packets_lost,
            "packets_recovered": self._hop.packets_recovered,
            "loss_rate": stats.loss_rate,
            "mean_burst": stats.mean_burst,
            "source_kbps": stats.source_kbps,
            "channel_kbps": stats.kbps,
            "model": model if self._model else None,
            "realised": realised if self._model else None,
            "options": stats.history[-1].options,
        }


def _saving_pattern(records: Iterable[Record], target: Location, lost: str) -> Iterator[Record]:
    marks = (b"0", b"1") if lost == "1" else (b"1", b"0")
    with open_output(target, terminal_ok=True) as file:
        for record in records:
            if isinstance(record, Packet):
                file.write(marks[record.lost])
            yield record


@checked
def transmit(
    records: Records,
    model: Annotated[LossModel | None, Remedy("pass a vtools.RandomLoss or PatternLoss")] = None,
    *,
    seed: int = 0,
    drop_frames: Iterable[int | range] = (),
    spare_first: bool = False,
) -> Iterator[Record]:
    """The stream after a model that is at hand as an object. `send` has all of the options."""
    options = ChannelOptions(seed=seed, drop_frames=tuple(drop_frames), spare_first=spare_first)
    return iter(Transmission(records, model, options))
