"""A damaged picture as every method sees it."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vtools.conceal.fill.temporal import blank_lost, predict_macroblocks
from vtools.conceal.options import ConcealOptions
from vtools.h264.picture import Picture, Reference
from vtools.jit import pointer
from vtools.video.frame import Frame, Mask, Plane

Paths = Mapping[str, Mask]
"""Which macroblocks were filled in which way."""


class Damage:
    """The lost macroblocks start grey and without motion, whatever the buffers held."""

    def __init__(self, picture: Picture, options: ConcealOptions) -> None:
        blank_lost(picture.data)
        self.picture = picture
        """For kernels. The rest needs only numpy."""
        self.options = options
        self.frame = picture.frame
        """The picture's number in the source, from 0 in display order."""
        self.samples = Frame(picture.y, picture.u, picture.v)
        """To be filled in place. The planes cover whole macroblocks."""
        self.lost: Mask = picture.lost
        self.references = [_read_only(reference) for reference in picture.references]
        """Nearest first."""
        self.distances = [(picture.poc - reference.poc) / 2 for reference in picture.references]
        """How far back each lies on display, as half the difference of picture order counts."""
        self.lower_layer = _read_only(picture.lower_layer) if picture.lower_layer else None
        self.other_view = _read_only(picture.other_view) if picture.other_view else None

    @property
    def vectors(self) -> NDArray[np.int16]:
        """The (x, y) of list 0 for each 4x4 block, in quarter samples; zero where it has none."""
        rows, columns = self.lost.shape
        vectors: NDArray[np.int16] = self.picture.mbs["mv"][:, :, 0].reshape(rows, columns, 4, 4, 2)
        return vectors.swapaxes(1, 2).reshape(4 * rows, 4 * columns, 2)

    @cached_property
    def slots(self) -> list[int]:
        """For kernels: where `picture.data.slots` has each of the references."""
        references = (Reference(each, each.poc) for each in self.picture.references)
        return [self.picture.slot_of(each) for each in references]

    def predict(
        self, where: Mask, reference: ArrayLike = 0, vector: ArrayLike = 0, *, mix: bool = False
    ) -> None:
        """Fill the lost macroblocks among `where` by motion compensation, and record the motion.

        `reference` indexes `references`, and `vector` is (x, y) in quarter samples; each is one
        value or one a macroblock. With `mix`, the prediction is averaged with what is there, and
        the recorded motion stays.
        """
        chosen = where & self.lost
        if not chosen.any():
            return
        motion = np.empty((*chosen.shape, 3), np.int16)
        motion[..., 0], motion[..., 1:] = reference, vector
        motion[~chosen] = -1
        if not 0 <= motion[chosen, 0].min() <= motion[..., 0].max() < len(self.references):
            raise IndexError("there is no such reference")
        slots = np.array(self.slots, np.int32)
        predict_macroblocks(self.picture.data, pointer(motion), pointer(slots), mix)


Method = Callable[[Damage], Paths]


def _read_only(picture: Picture) -> Frame:
    """Later pictures are predicted from these samples too."""
    planes: list[Plane] = [plane.view() for plane in (picture.y, picture.u, picture.v)]
    for plane in planes:
        plane.flags.writeable = False
    return Frame(*planes)
