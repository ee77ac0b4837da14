"""The sending end of a call: at each frame it listens, sets the rate, and codes or skips."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any

from vtools.calling.control import make_controller
from vtools.calling.feedback import Feedback, Receipt, WayBack
from vtools.calling.options import CallOptions
from vtools.calling.pacer import Pacer
from vtools.calling.repair import REPAIRERS
from vtools.channel.clock import NEVER, SECOND, capture_time
from vtools.channel.datagrams import RtpDatagram
from vtools.channel.options import ChannelOptions
from vtools.channel.transport import Transport
from vtools.codec import Encoder
from vtools.container.records import History, Packet, Record
from vtools.video.frame import Frame


class Sender:
    def __init__(self, encoder: Encoder, channel: ChannelOptions, options: CallOptions) -> None:
        self._encoder, self._channel, self._options = encoder, channel, options
        video, self._rate = encoder.video, encoder.options.bitrate or 0.0
        self._ceiling = encoder.options.max_bitrate or self._rate
        self._control = None
        if options.adapts:
            self._control = make_controller(options.rate_control, self._rate, float(video.fps))
        self._way_back = WayBack(channel)
        self._repairer = REPAIRERS[options.feedback](encoder, 2 * self._way_back.delay)
        self._pacer: Pacer | None = None
        self._repair_is_due = False
        self.targets = array("d")
        """The rate at each frame."""
        self.repairs, self.skipped = array("q"), array("q")
        self._idr_pictures = 0

    def connect(self, transport: Transport) -> None:
        """Stand between the transport's packets and its hop. This precedes the second frame."""
        self._transport = transport
        if self._control:
            self._pacer = Pacer(transport, self._channel, self._rate)
        transport.dispatch = self._dispatch
        transport.hop.watchers.append(self._way_back.watch)

    def records(self, frames: Iterable[Frame]) -> Iterator[Record]:
        """The stream as it is sent. The transport takes each picture before the next is coded."""
        with closing(self._encoder) as encoder:
            yield from encoder.start()
            yield History("vt-call", self._options.history())
            for number, frame in enumerate(frames):
                now = capture_time(number, encoder.video.fps)
                if number:
                    self._listen(now)
                self.targets.append(self._rate)
                if self._pacer and self._pacer.is_backed_up:
                    encoder.skip_frame()
                    self.skipped.append(number)
                else:
                    yield from self._code(number, frame, now)
            if self._pacer:
                self._transport.end_picture()
                self._pacer.run_until(NEVER)
                self._pacer = None  # the last block's parity follows at once
            yield from encoder.flush()

    def _dispatch(self, datagrams: Sequence[RtpDatagram]) -> None:
        if self._options.feedback != "none":
            self._way_back.expect(datagrams)
        if self._pacer:
            self._pacer.add(datagrams)
        else:
            self._transport.send_at_once(datagrams)

    def _listen(self, now: int) -> None:
        """Let the network run until `now`, and act on what has come back."""
        self._transport.end_picture()
        if self._pacer:
            self._pacer.run_until(now)
        self._transport.advance(now)
        new = self._way_back.listen(now)
        self._repair_is_due |= self._repairer.prepare(self._way_back.verdicts(), now)
        if self._control and self._pacer:
            rate = self._control(self._feedback(now, new, self._pacer.queued))
            if rate != self._rate:
                self._rate = self._pacer.rate = rate
                self._encoder.set_bitrate(rate)

    def _feedback(self, now: int, new: list[Receipt], queued: int) -> Feedback:
        back = self._way_back
        return Feedback(
            now=now / SECOND,
            rate=self._rate,
            ceiling=self._ceiling,
            receipts=tuple(back.receipts),
            new=new,
            round_trip=back.round_trip,
            unanswered=back.unanswered(now),
            queued=queued,
        )

    def _code(self, number: int, frame: Frame, now: int) -> list[Record]:
        records = self._encoder.send(frame)
        packets = [record for record in records if isinstance(record, Packet)]
        self._repairer.note(packets, now)
        self._idr_pictures += packets[0].idr
        if self._repair_is_due:
            self.repairs.append(number)
            self._repair_is_due = False
        return records

    def figures(self) -> dict[str, Any]:
        return {
            "repairs": len(self.repairs),
            "repaired_at": self.repairs.tolist(),
            "idr_pictures": self._idr_pictures,
            "frames_skipped": len(self.skipped),
            "target_kbps": [rate / 1000 for rate in self.targets] if self._rate else None,
        }
