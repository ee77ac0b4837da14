"""Our command against a peer's, on the same cores."""

from collections.abc import Iterator

from bench.figure import Figure, time_ratio
from bench.process import Command, core_counts, pinned, run, timings
from vtools.units import plural


def duel(
    what: str, ours: Command, theirs: Command, peer: str, target: float, rounds: int = 5
) -> Iterator[Figure]:
    """Wall and CPU time on one core and on two. Each command chooses its own threads."""
    run(ours)  # compilation is not what is measured
    for cores in core_counts():
        with pinned(cores):
            our, their = timings(ours, theirs, rounds=rounds)
        where = plural(cores, "core") if cores else "all cores"
        yield time_ratio(f"{what}, {where}", our.wall, their.wall, peer, target)
        yield time_ratio("  CPU time", our.cpu, their.cpu, peer)
