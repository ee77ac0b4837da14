"""Mahimahi's traces: each line is a millisecond at which the link can deliver 1,500 bytes."""

from collections import Counter
from collections.abc import Sequence

from vtools.traces.bandwidth import Bandwidth
from vtools.traces.cells import BadLineError

DELIVERY_BYTES = 1500


class MahimahiTrace(Bandwidth):
    """Delivery opportunities, and the bandwidth that they come to.

    The trace repeats: pass k delivers at `k * deliveries[-1] + t` ms for each t in `deliveries`.
    As a bandwidth, a delivery fills the millisecond that it ends, and one at 0 fills the first.
    """

    def __init__(self, deliveries: Sequence[int]) -> None:
        self.deliveries = deliveries
        period, rates = deliveries[-1], {0: 0}
        for end, count in Counter(max(time, 1) for time in deliveries).items():
            rates[end - 1], rates[end] = count * DELIVERY_BYTES * 8 * 1000, 0
        del rates[period]
        super().__init__(((time / 1000, rate) for time, rate in rates.items()), period / 1000)


def parse_mahimahi(lines: Sequence[str]) -> MahimahiTrace:
    deliveries: list[int] = []
    for line, cell in enumerate(lines, 1):
        if not cell:
            continue
        if not cell.isdecimal() or len(cell) > 12 or (deliveries and int(cell) < deliveries[-1]):
            raise BadLineError(
                line,
                "has one column but is not a Mahimahi trace, whose milliseconds only rise; "
                "write lines of `seconds kbit/s`",
            )
        deliveries.append(int(cell))
    if not deliveries[-1]:
        raise BadLineError(1, "starts a Mahimahi trace that lasts 0 ms; give a longer one")
    return MahimahiTrace(deliveries)
