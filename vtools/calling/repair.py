"""What the sender does when it hears that a picture was damaged."""

from collections.abc import Iterable, Sequence

from vtools.codec import Encoder
from vtools.container.records import Packet

_NAL_REF_IDC = 0x60


class Repairer:
    """--feedback none."""

    def __init__(self, encoder: Encoder, round_trip: int) -> None:
        self._encoder, self._round_trip = encoder, round_trip

    def prepare(self, verdicts: Iterable[tuple[int, bool]], now: int) -> bool:
        """Tell the encoder what it needs to know, and return whether its next picture repairs."""
        return False

    def note(self, packets: Sequence[Packet], now: int) -> None:
        """Take note of a picture that has been coded."""


class KeyframeRepairer(Repairer):
    """Answers a picture loss indication (RFC 4585, 6.3.1), at most once a round trip."""

    def __init__(self, encoder: Encoder, round_trip: int) -> None:
        super().__init__(encoder, round_trip)
        self._references: set[int] = set()  # since the last IDR picture, and with no verdict yet
        self._wanted, self._allowed_from = False, 0

    def prepare(self, verdicts: Iterable[tuple[int, bool]], now: int) -> bool:
        for frame, whole in verdicts:
            self._wanted |= not whole and frame in self._references
            self._references.discard(frame)
        if repairs := self._wanted and now >= self._allowed_from:
            self._encoder.force_idr()
        return repairs

    def note(self, packets: Sequence[Packet], now: int) -> None:
        first = packets[0]
        if first.idr:
            self._references.clear()
            self._wanted, self._allowed_from = False, now + self._round_trip
        if first.payload and first.payload[0] & _NAL_REF_IDC:
            self._references.add(first.frame)


class ReferenceRepairer(Repairer):
    """Has the next picture predict from what is known to be right at the receiver."""

    def prepare(self, verdicts: Iterable[tuple[int, bool]], now: int) -> bool:
        repairs = [self._encoder.report_arrival(frame, whole) for frame, whole in verdicts]
        return any(repairs)


REPAIRERS = {"none": Repairer, "keyframe": KeyframeRepairer, "reference": ReferenceRepairer}
