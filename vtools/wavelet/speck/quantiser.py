"""From a pyramid's coefficients to SPECK's integers and sets, and back."""

from vtools.jit import F32, I32, Ptr, clip, inline, kernel, load, select, store, table
from vtools.wavelet.planes import FRACTION as SAMPLE_FRACTION, LANES
from vtools.wavelet.speck.state import FRACTION, PLANES, STEP_SIZES, Band, Grid, Speck

_LARGEST = float(1 << PLANES + FRACTION - 1)
_COLUMNS = table(I32, range(LANES))


@inline
def _unit(s: Speck, band: Band) -> float:
    """What 1 in SPECK's integers is in the pyramid."""
    return STEP_SIZES[s.steps[band.frame]] * (1 << SAMPLE_FRACTION) / (band.norm * (1 << FRACTION))


@inline
def _gather_sets(s: Speck, below: Grid, grid: Grid) -> None:
    for y in range(grid.height):
        upper = s.truth + below.origin + 2 * y * below.stride
        row = s.truth + grid.origin + y * grid.stride
        for x in range(0, grid.width, LANES // 2):
            pairs = abs(load(upper + 2 * x, LANES)) | abs(load(upper + below.stride + 2 * x, LANES))
            store(row + x, pairs.part(0, 8, 2) | pairs.part(1, 8, 2))


@kernel
def quantise(s: Speck, frame: int, plane: int, pyramid: Ptr[F32]) -> None:
    """Take in the bands of one plane, and find the magnitude of each of their sets."""
    for i in range(s.band_count):
        band = s.bands[i]
        if band.frame != frame or band.plane != plane:
            continue
        grid, scale = s.grids[band.grid], 1 / _unit(s, band)
        for y in range(grid.height):
            for x in range(0, grid.width, LANES):
                values = load(pyramid + band.start + y * band.stride + x, LANES) * scale
                inside = load(_COLUMNS.at(0), LANES) < grid.width - x
                integers = select(inside, clip(values, -_LARGEST, _LARGEST).to(I32), 0)
                store(s.truth + grid.origin + y * grid.stride + x, integers)
        for level in range(band.depth):
            _gather_sets(s, s.grids[band.grid + level], s.grids[band.grid + level + 1])


@kernel
def dequantise(s: Speck, frame: int, plane: int, pyramid: Ptr[F32]) -> int:
    """Enter one plane's significant coefficients in a pyramid of zeros. Return their number."""
    count = 0
    for i in range(s.band_count):
        band = s.bands[i]
        if band.frame == frame and band.plane == plane:
            origin, unit = s.grids[band.grid].origin, _unit(s, band)
            for k in range(origin, origin + band.found):
                row, column = s.significant[k] >> 16, s.significant[k] & 0xFFFF
                pyramid[band.start + row * band.stride + column] = s.known[k] * unit
            count += band.found
    return count
