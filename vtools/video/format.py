"""What is constant over a clip. It needs no numpy, so the packet tools can use it too."""

from dataclasses import dataclass
from fractions import Fraction

from vtools.checks import Checked
from vtools.errors import OptionError

MAX_SIDE = 16384
"""The greatest width or height accepted, so that a damaged header cannot exhaust the memory."""


@dataclass(frozen=True)
class VideoFormat(Checked):
    """Size, rate and sample interpretation of 8-bit 4:2:0 video."""

    label = str

    width: int
    height: int
    fps: Fraction = Fraction(25)
    aspect: Fraction | None = None
    """Width over height of one sample, or None where the source does not say."""
    full_range: bool = False

    @property
    def chroma_width(self) -> int:
        return (self.width + 1) // 2

    @property
    def chroma_height(self) -> int:
        return (self.height + 1) // 2

    @property
    def plane_shapes(self) -> tuple[tuple[int, int], ...]:
        """Rows and columns of Y, U and V."""
        chroma = self.chroma_height, self.chroma_width
        return (self.height, self.width), chroma, chroma

    @property
    def frame_bytes(self) -> int:
        """The length of one frame with its three planes packed end to end."""
        return self.width * self.height + 2 * self.chroma_width * self.chroma_height


def check_size(size: tuple[int, int]) -> None:
    """Refuse a size that a user asked for, if it is out of range."""
    if not all(0 < side <= MAX_SIDE for side in size):
        raise OptionError(f"{size[0]}x{size[1]} is out of range; use sides from 1 to {MAX_SIDE}")
