"""The sorting and refinement passes, in both directions."""

import math

from vtools.jit import U8, U32, Ptr, inline, kernel, outline, select, stack
from vtools.wavelet.bins import bits, finish, flag, inline_flag, ran_out, start
from vtools.wavelet.speck import contexts as ctx
from vtools.wavelet.speck.state import FRACTION, LEVELS, PLANES, Band, Grid, Speck, node_of

# Where a coefficient is put in the interval that is left for it, in sixteenths: small
# magnitudes are the likelier, and most of all in the first interval.
_FIRST_OFFSET, _LATER_OFFSET = 6, 7


@inline
def _credit(s: Speck, band: Band, truth: int, before: int, after: int) -> None:
    gain = (after - before) * (2 * truth - before - after) * s.weights[band.frame]
    s.gain += gain
    s.luma_gain += 0.0 if band.plane else gain


@inline
def _test(s: Speck, band: Band, grid: Grid, node: int, reason: int) -> bool:
    reaches = s.bins.writing and abs(s.truth[node]) >> s.bit_plane + FRACTION != 0
    context = ctx.significance_context(s, band, grid, node, reason)
    return inline_flag(s.bins, s.contexts + context, reaches)


@outline
def _found(s: Speck, band: Band, grid: Grid, place: int) -> None:
    """A coefficient is significant. Without its sign it is better left at zero."""
    node = node_of(grid, place)
    truth = s.truth[node] if s.bins.writing else 0
    context, inverted = ctx.sign_context(s, band, node)
    negative = inline_flag(s.bins, s.contexts + context, (truth < 0) != inverted) != inverted
    if ran_out(s.bins):
        return
    ctx.announce(s, grid, node, negative)
    magnitude = 16 + _FIRST_OFFSET << s.bit_plane
    s.significant[grid.origin + band.found] = place
    s.known[grid.origin + band.found] = select(negative, -magnitude, magnitude)
    band.found += 1
    if s.bins.writing:
        _credit(s, band, abs(truth), 0, magnitude)


@outline
def _partition(s: Speck, band: Band, level: int, place: int) -> None:
    """Split a significant set, and its significant parts in turn, down to coefficients."""
    places, levels = stack(U32, 4 * LEVELS), stack(U8, 4 * LEVELS)
    places[0], levels[0], pending = place, level, 1
    while pending:
        pending -= 1
        corner, level = 2 * places[pending], levels[pending] - 1
        grid = s.grids[band.grid + level]
        columns = min(grid.width - (corner & 0xFFFF), 2)
        children = columns * min(grid.height - (corner >> 16), 2)
        reason = ctx.RETEST + 1
        for child in range(children):
            place = corner + (child << 16 if columns == 1 else (child >> 1 << 16) + (child & 1))
            node = node_of(grid, place)
            implied = child == children - 1 and reason == children
            if not (implied or _test(s, band, grid, node, reason if reason else ctx.AFTER_SIBLING)):
                s.insignificant[grid.origin + grid.waiting] = place
                grid.waiting += 1
                reason += reason != 0
                continue
            reason = 0
            if level:
                ctx.announce(s, grid, node, False)
                places[pending], levels[pending] = place, level
                pending += 1
            else:
                _found(s, band, grid, place)


@inline
def _sort(s: Speck, band: Band, level: int) -> None:
    grid = s.grids[band.grid + level]
    sets, kept = s.insignificant + grid.origin, 0
    for i in range(grid.waiting):
        place = sets[i]
        node = node_of(grid, place)
        if not _test(s, band, grid, node, ctx.RETEST):
            sets[kept] = place
            kept += 1
        elif level:
            ctx.announce(s, grid, node, False)
            _partition(s, band, level, place)
        else:
            _found(s, band, grid, place)
    grid.waiting = kept


@inline
def _refine(s: Speck, band: Band) -> None:
    grid, shift = s.grids[band.grid], s.bit_plane + FRACTION
    for i in range(grid.origin, grid.origin + band.refinable):
        truth = abs(s.truth[node_of(grid, s.significant[i])]) if s.bins.writing else 0
        before = abs(s.known[i])
        upper = before >> shift + 1
        bit = inline_flag(
            s.bins, s.contexts + ctx.REFINEMENT + (upper > 1), truth >> shift & 1 != 0
        )
        if ran_out(s.bins):
            return
        after = 16 * (2 * upper + bit) + _LATER_OFFSET << s.bit_plane
        s.known[i] = select(s.known[i] < 0, -after, after)
        if s.bins.writing:
            _credit(s, band, truth, before, after)
    band.refinable = band.found


@inline
def _mark(s: Speck) -> None:
    mark, encoder = s.marks[s.mark_count], s.bins.encoder
    mark.size = encoder.size + 4 - math.log2(encoder.range) / 8
    mark.gain, mark.luma_gain = s.gain, s.luma_gain
    s.mark_count += 1


@inline
def _begin(s: Speck) -> int:
    """Put each band's root in its list, and code the header. Return the number of bit planes."""
    s.gain, s.luma_gain, s.mark_count = 0.0, 0.0, 0
    magnitudes = 0
    for i in range(s.band_count):
        band = s.bands[i]
        band.found, band.refinable = 0, 0
        for level in range(band.depth + 1):
            s.grids[band.grid + level].waiting = int(level == band.depth)
        root = s.grids[band.grid + band.depth].origin
        s.insignificant[root] = 0
        magnitudes |= abs(s.truth[root]) if s.bins.writing else 0
    planes = bits(s.bins, 5, (magnitudes >> FRACTION).bit_length())
    for frame in range(s.frames):
        if frame and flag(s.bins, s.contexts + ctx.SAME_STEP, s.steps[frame] == s.steps[frame - 1]):
            s.steps[frame] = s.steps[frame - 1]
        else:
            s.steps[frame] = bits(s.bins, 8, s.steps[frame])
    return PLANES if ran_out(s.bins) else min(planes, PLANES)


@kernel
def code_bit_planes(s: Speck, data: Ptr[U8], size: int, writing: bool) -> int:
    """Write every bit plane and return the size, or read as far as the bytes go."""
    start(s.bins, data, size, writing)
    s.bit_plane = _begin(s) - 1
    while s.bit_plane >= 0:
        # Small sets first, over all bands: they lie beside what is significant, and pay best.
        for level in range(LEVELS + 1):
            for i in range(s.band_count):
                if level == LEVELS:
                    _refine(s, s.bands[i])
                elif level <= s.bands[i].depth:
                    _sort(s, s.bands[i], level)
                if ran_out(s.bins):
                    return 0
            _mark(s)
        s.bit_plane -= 1
    return finish(s.bins)
