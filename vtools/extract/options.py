"""What is to be extracted."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated

from vtools.checks import POSITIVE, Checked, Within
from vtools.errors import OptionError
from vtools.files import Location
from vtools.traces.bandwidth import Bandwidth

ADAPTATIONS = ("q", "qt", "qts")
VIEWS = ("left",)


@dataclass(frozen=True, kw_only=True)
class ExtractOptions(Checked):
    """The options of vt-extract, under the same names. docs/extract.md explains them."""

    spatial: Annotated[int | None, Within(0)] = None
    temporal: Annotated[int | None, Within(0)] = None
    quality: Annotated[float | None, Within(0, POSITIVE.most)] = None
    view: Annotated[str | None, VIEWS] = None
    bitrate: Annotated[float | None, POSITIVE] = None
    """In bit/s."""
    bandwidth: Location | Bandwidth | None = None
    buffer: Annotated[float | None, Within(0, 86400)] = None
    """In seconds."""
    adapt: Annotated[str | None, ADAPTATIONS] = None
    min_fps: Annotated[float | Fraction | None, POSITIVE] = None
    max_size: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bitrate is not None and self.bandwidth is not None:
            raise OptionError("--bitrate and --bandwidth both set the budget; give one of them")
        given = {"--buffer": self.buffer, "--adapt": self.adapt, "--min-fps": self.min_fps}
        for flag, value in given.items():
            if value is not None and not self.has_budget:
                raise OptionError(f"{flag} says how to meet a budget; add --bitrate or --bandwidth")

    @property
    def has_budget(self) -> bool:
        return self.bitrate is not None or self.bandwidth is not None
