"""Guesses at a frame's motion from that of other frames, for the search and for concealment."""

from vtools.wavelet.motion.field import BOTH, EARLIER, LONGEST, Field, Fields, cells_of, new_field


def chained(fields: Fields, position: int, width: int, height: int) -> Field:
    """From the frames half way to the references. Where there is none, the other is mirrored."""
    guess = new_field(width, height, BOTH)
    cells, half = cells_of(guess), (position & -position) // 2
    sides = [side for side in range(2) if half and position + (2 * side - 1) * half in fields]
    for side in sides:
        mv = cells_of(fields[position + (2 * side - 1) * half])["mv"]
        cells["mv"][:, :, side] = (mv[:, :, side] - mv[:, :, 1 - side]).clip(-LONGEST, LONGEST)
        if len(sides) == 1:
            cells["mv"][:, :, 1 - side] = -cells["mv"][:, :, side]
    return guess


def halved(fields: Fields, position: int, width: int, height: int) -> Field:
    """From the neighbour, one level up, whose motion spans this frame."""
    guess, distance = new_field(width, height, BOTH), position & -position
    side = int(position & 2 * distance != 0)
    if spanning := fields.get(position + (1 - 2 * side) * distance):
        mv = cells_of(guess)["mv"]
        mv[:, :, side] = cells_of(spanning)["mv"][:, :, side] // 2
        mv[:, :, 1 - side] = -mv[:, :, side]
    return guess


def one_sided(field: Field) -> Field:
    """A field's motion, with every block taken from the earlier reference."""
    guess = new_field(field.width, field.height, EARLIER)
    for name in ("mv", "size"):
        cells_of(guess)[name] = cells_of(field)[name]
    return guess
