"""Sending a stream through a channel, and counting what arrives."""

import logging
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from random import Random
from typing import Annotated, Any, BinaryIO
from zlib import crc32

from vtools.channel.bottleneck import Bottleneck
from vtools.channel.clock import capture_time
from vtools.channel.direct import DirectTransport
from vtools.channel.hop import Hop
from vtools.channel.log import start_log
from vtools.channel.models import LossModel, RandomLoss
from vtools.channel.options import SEED_BITS, ChannelOptions
from vtools.channel.terms import Selector
from vtools.channel.transport import Transport
from vtools.checks import Remedy, checked
from vtools.container.records import End, Header, History, Record, Records
from vtools.container.stats import StreamStats
from vtools.container.stream import split_header, split_history
from vtools.files import open_output
from vtools.traces.bandwidth import Bandwidth
from vtools.traces.bandwidth_file import read_bandwidth

_LOG = logging.getLogger(__name__)

_TOOL = "vt-channel"
_ETHERNET_MTU = 1500


class Transmission:
    """The records of a stream as it arrives. A lost packet keeps its place, without its payload."""

    def __init__(
        self, records: Iterable[Record], model: LossModel | None, options: ChannelOptions
    ) -> None:
        self._model, self._options = model, options
        self.capacity = _read_capacity(options)
        self._stats = StreamStats()
        self._records = self._run(records)
        self.report: dict[str, Any] = {}
        """What `vt-channel --report` writes. It is filled in when the end record passes."""

    def __iter__(self) -> Iterator[Record]:
        return self._records

    def close(self) -> None:
        """Abandon the rest, and with it a pattern or a log that is half written."""
        self._records.close()

    def _run(self, records: Iterable[Record]) -> Generator[Record, None, None]:
        with ExitStack() as files:
            pattern, log = (
                None if name is None else files.enter_context(open_output(name, terminal_ok=True))
                for name in (self._options.save_pattern, self._options.log)
            )
            for record in self._stats.watch(self._cross(records, pattern, log)):
                if isinstance(record, End):
                    self.report = self._summarise()
                yield record

    def _cross(
        self, records: Iterable[Record], pattern: BinaryIO | None, log: BinaryIO | None
    ) -> Iterator[Record]:
        header, rest = split_header(records)
        yield header
        history, rest = split_history(rest)
        yield from history
        yield History(_TOOL, self._history())
        self._hop = hop = self._make_hop(header, sum(entry.tool == _TOOL for entry in history))
        if log:
            hop.watchers.append(start_log(log))
        selector = Selector(self._options, header)
        self._transport = transport = self._make_transport(hop, selector)
        if pattern:
            transport.on_settled = _marker(pattern, self._options.lost_char or "1")
        for record in transport.carry(rest):
            if isinstance(record, End):
                selector.warn_of_idle_options()
                self._earlier_parity = record.parity_bytes
                record = replace(record, parity_bytes=record.parity_bytes + hop.parity_bytes)
            yield record

    def _history(self) -> dict[str, Any]:
        entry = (self._model.options() if self._model else {}) | self._options.history()
        if isinstance(self._options.capacity, int | float):
            entry["capacity"] = self._options.capacity
        elif self.capacity:
            entry["capacity_crc32"] = f"{crc32(repr(self.capacity.steps).encode()):08x}"
        return entry

    def _make_hop(self, header: Header, earlier_channels: int) -> Hop:
        """Channels in a row are independent, also where they have the same seed."""
        options = self._options
        seed = earlier_channels << SEED_BITS | options.seed
        link = (self._model or RandomLoss(0)).start(Random(seed), header.video.fps)
        bottleneck = Bottleneck(self.capacity, options.queue) if self.capacity else None
        # Jitter draws from a generator of its own, so that it moves no loss.
        return Hop(link, bottleneck, options, Random(1 << 2 * SEED_BITS | seed))

    def _make_transport(self, hop: Hop, selector: Selector) -> Transport | DirectTransport:
        kind = Transport if self._options.by_datagram else DirectTransport
        return kind(hop, selector, self._options)

    def _summarise(self) -> dict[str, Any]:
        stats, transport = self._stats, self._transport
        model, realised = self._hop.link.finish(stats.seconds)
        report = {
            "frames": stats.frames,
            "packets": stats.packets,
            "packets_lost": stats.packets_lost,
            "packets_cut": stats.packets_cut,
            "packets_recovered": transport.packets_recovered,
            "loss_rate": stats.loss_rate,
            "mean_burst": stats.mean_burst,
            "source_kbps": stats.source_kbps,
            "channel_kbps": self._wire_kbps(),
        }
        report |= transport.figures()
        if bottleneck := self._hop.bottleneck:
            report |= bottleneck.figures(capture_time(stats.frames, stats.header.video.fps))
        self._note_large_packets()
        return report | {
            "model": model if self._model else None,
            "realised": realised if self._model else None,
            "options": stats.history[-1].options,
        }

    def _wire_kbps(self) -> float:
        stats, hop, options = self._stats, self._hop, self._options
        size = hop.wire_bytes + self._earlier_parity
        size += sum(layer.parameter_bytes for layer in stats.layers.values())
        if not options.counts_headers:
            size -= options.header_bytes * hop.sent
        return stats.kbps_of(size)

    def _note_large_packets(self) -> None:
        largest, options = self._stats.largest_packet, self._options
        if largest > _ETHERNET_MTU and not options.mtu and (self._model or options.capacity):
            _LOG.info(
                f"packets of up to {largest:,} bytes crossed in one piece, where a network would "
                "cut them up; add --mtu 1200, or encode with --slice-bytes"
            )


def _read_capacity(options: ChannelOptions) -> Bandwidth | None:
    capacity = options.capacity
    if capacity is None or isinstance(capacity, Bandwidth):
        return capacity
    if isinstance(capacity, int | float):
        return Bandwidth([(0, capacity)])
    return read_bandwidth(capacity)


def _marker(pattern: BinaryIO, lost_char: str) -> Callable[[bool], object]:
    marks = (b"0", b"1") if lost_char == "1" else (b"1", b"0")
    return lambda lost: pattern.write(marks[lost])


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
