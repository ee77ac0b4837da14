"""Counts lost pictures from timestamps.

A pause between two pictures may as well be a varying frame rate. So it counts only where
something else speaks of loss, and where the pictures around it keep to a steady beat.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise

from vtools.foreign.carrier import Stamp

LONGEST_LOSS = 1000  # pictures; a longer jump is a splice or a damaged header
_MEMORY = 96  # stamps: those that wait to be numbered, and twice as many before them
_JITTER = 0.35  # of a step
_STEADY_SHARE = 0.9


def usual_step(times: Iterable[float]) -> float | None:
    """The time between neighbours on display, whatever is missing, or None without a beat."""
    steps = sorted(after - before for before, after in pairwise(sorted(set(times))))
    if not steps:
        return None
    short = steps[len(steps) // 4]
    single = [each for each in steps if short / 2 < each < 1.6 * short]
    step = sum(single) / len(single)
    on_beat = sum(abs(each / step - max(round(each / step), 1)) < _JITTER for each in steps)
    return step if on_beat >= _STEADY_SHARE * len(steps) else None


class Clock:
    """Watches the stamps go by in decoding order, and is asked about pictures in display order."""

    def __init__(self, *, lossy: bool = False) -> None:
        self._lossy = lossy
        self._times: deque[float] = deque(maxlen=_MEMORY)
        self._since_loss = _MEMORY
        self._agreement = 0
        self._anchor: tuple[int, float] | None = None
        """The frame number and the time of the last picture shown that had a time."""

    def watch(self, items: Iterable[bytes | Stamp]) -> Iterator[bytes | Stamp]:
        for item in items:
            if isinstance(item, Stamp):
                self._since_loss = 0 if item.after_loss else self._since_loss + 1
                if item.time is not None:
                    self._times.append(item.time)
            yield item

    def note_loss(self) -> None:
        """The headers show that the stream has lost a picture somewhere."""
        self._lossy = True

    def note_reordering(self, earlier: float | None, later: float | None) -> None:
        """The times of two pictures that came out of order. Some senders stamp them as they go."""
        if earlier is not None and later is not None:
            self._agreement += 1 if earlier < later else -1

    def show(self, frame: int, time: float | None) -> None:
        if time is not None:
            self._anchor = frame, time

    def correction(self, frame: int, time: float | None, *, restart: bool) -> int:
        """How many frames later than `frame`, which its headers give, a picture belongs.

        `restart` says that picture order starts again with it, so that its headers know nothing.
        """
        if time is None or self._anchor is None:
            return 0
        last_frame, last_time = self._anchor
        counted = frame - last_frame
        in_transit = self._since_loss < _MEMORY
        if not (counted > 1 or in_transit or (restart and self._lossy)):
            return 0
        steps = self._steps(time - last_time)
        # In a file, times without a gap may have been made up after the loss, by remuxing.
        return steps - counted if steps > 1 or (steps and in_transit) else 0

    def lost_at_end(self) -> int:
        """The frames after the last one shown, up to the last of which any part arrived."""
        if self._anchor is None or self._since_loss >= _MEMORY:
            return 0
        return self._steps(max(self._times) - self._anchor[1])

    def _steps(self, duration: float) -> int:
        step = usual_step(self._times)
        steps = round(duration / step) if step and self._agreement >= 0 else 0
        return steps if 0 < steps <= LONGEST_LOSS else 0
