"""The controller alone, with an ideal encoder and a queue of its own."""

from collections import deque

import pytest

from vtools import Feedback, Receipt
from vtools.calling.nada import Nada

DELAY, FPS, DATAGRAMS = 0.04, 20, 5


def simulate(seconds, capacity, start=500e3, ceiling=1.5e6, loses=lambda number: False):
    """The rate at each frame, and the last wait. `capacity` is a function of time."""
    nada, rate, rates, free_at, flying = Nada(start, FPS), start, [], 0, deque()
    for number in range(seconds * FPS * DATAGRAMS):
        now = number / FPS / DATAGRAMS
        if number % DATAGRAMS == 0:
            new = []
            while flying and flying[0][0] + DELAY <= now:
                new.append(flying.popleft()[1])
            unanswered = now - flying[0][1].sent if flying else 0
            rate = nada(Feedback(now, rate, ceiling, (), new, 2 * DELAY, unanswered, 0))
            rates.append(rate)
        size, wait = rate / 8 / FPS / DATAGRAMS, max(free_at - now, 0)
        free_at = now + wait + 8 * size / capacity(now)
        arrived = now + wait + DELAY
        flying.append((arrived, Receipt(size, size, now, None if loses(number) else arrived)))
    return rates, wait


@pytest.mark.parametrize("capacity", [300e3, 600e3, 800e3])  # nearer to QEPS, it keeps probing
@pytest.mark.parametrize("ceiling", [1.2e6, 1.5e6, 20e6])
def test_it_settles_at_the_capacity_with_the_queue_of_equation_5(capacity, ceiling):
    rates, wait = simulate(60, lambda now: capacity, ceiling=ceiling)
    assert rates[-1] == pytest.approx(capacity, rel=0.01)
    assert wait == pytest.approx(0.010 * min(ceiling, 1.5e6) / capacity, rel=0.05)


def test_loss_counts_as_delay_by_equation_2():
    rates, _ = simulate(120, lambda now: 1e9, loses=lambda number: number % 50 == 0)
    assert rates[-1] == pytest.approx(0.010 * 1.5e6 / (0.010 * (0.02 / 0.01) ** 2), rel=0.05)


def test_it_ramps_up_by_equation_3_as_far_as_the_ceiling():
    rates, _ = simulate(6, lambda now: 1e9)
    first = next(rate for rate in rates if rate > 1.16 * rates[0])
    assert first == pytest.approx((1 + 0.050 / (0.080 + 0.100 + 0.120)) * rates[0], rel=0.03)
    assert max(rates) == rates[-1] == 1.5e6


def test_silence_brings_it_down_and_it_comes_back():
    rates, _ = simulate(30, lambda now: 2e3 if 10 <= now < 10.005 else 1e6)
    assert rates[12 * FPS] == 500e3 / 4
    assert 0.9e6 < rates[-1] < max(rates) < 1.4e6
