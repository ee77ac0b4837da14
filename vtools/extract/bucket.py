"""A budget that GOPs may borrow from and leave to one another: a leaky bucket."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from vtools.traces.bandwidth import Bandwidth


class Allowance(NamedTuple):
    """What the bandwidth gives one GOP, in bytes."""

    own: int
    loan: int
    """The most that may be owed after the GOP: what the link carries in the buffer's time."""
    savings: int
    """The most that may be left over after the GOP."""

    @staticmethod
    def of(bandwidth: Bandwidth, start: float, end: float, buffer: float) -> "Allowance":
        spans = (start, end), (end, end + buffer), (max(end - buffer, 0), end)
        return Allowance(*(_bytes(bandwidth, *span) for span in spans))


def _bytes(bandwidth: Bandwidth, start: float, end: float) -> int:
    return int(round(bandwidth.mean(start, end) * (end - start) / 8, 6)) if end > start else 0


class Bucket:
    """The balance between GOPs. Methods take the next GOP first, and then those that follow it."""

    def __init__(self) -> None:
        self.credit = 0

    def holds(self, allowances: Sequence[Allowance], sizes: Sequence[int]) -> bool:
        """Whether GOPs of these sizes would all fit."""
        credit = self.credit
        for allowance, size in zip(allowances, sizes, strict=True):
            credit = min(credit + allowance.own - size, allowance.savings)
            if credit < -allowance.loan:
                return False
        return True

    def room(
        self, allowances: Sequence[Allowance], floors: Sequence[int], wishes: Sequence[int]
    ) -> int:
        """The bytes that the next GOP may add to its floor.

        What the GOPs have to spare is shared by their wishes, so quality borrows only what they
        will repay, and never what one of their floors needs.
        """
        spare = (allowance.own - floor for allowance, floor in zip(allowances, floors, strict=True))
        balances = list(accumulate(spare, initial=self.credit))[1:]
        share = balances[-1] * wishes[0] // sum(wishes) if any(wishes[1:]) else balances[-1]
        forfeit = balances[0] - allowances[0].savings
        limits = (balance + each.loan for balance, each in zip(balances, allowances, strict=True))
        return min(max(share, forfeit), *limits)

    def spend(self, allowance: Allowance, size: int) -> bool:
        """Send a GOP, and say whether it fits. One that does not is not held against the rest."""
        credit = self.credit + allowance.own - size
        self.credit = max(-allowance.loan, min(credit, allowance.savings))
        return credit >= -allowance.loan
