"""The table of methods. A method's module is imported when it is first needed."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from vtools.conceal.damage import Method


class Entry(NamedTuple):
    constants: tuple[str, ...] = ()
    """The fields of `ConcealOptions` that the method reads."""
    needs_reference: bool = True
    tracks_corruption: bool = False
    """Whether an `--snr-layer` is predicted by equation (10) of Kim, Kim and Lee after a loss."""


def load_method(name: str) -> Method:
    """The function `conceal` in the module of this name."""
    module = name if name == DEFAULT else f"classic.{name.replace('-', '_')}"
    method: Method = importlib.import_module(f"vtools.conceal.{module}").conceal
    return method


_SEARCH = ("search_range", "template_width")

METHODS = {
    "none": Entry(needs_reference=False),
    "copy": Entry(),
    "bma": Entry(),
    "dmve": Entry(_SEARCH),
    "dmve-neighbors": Entry(("template_width",)),
    "mh": Entry(_SEARCH),
    "stec-nobg": Entry((*_SEARCH, "similarity_threshold")),
    "stec": Entry((*_SEARCH, "similarity_threshold", "background_threshold")),
    "mrf": Entry(_SEARCH, tracks_corruption=True),
    "blend": Entry(needs_reference=False),
    "stereo": Entry(_SEARCH),
}
WEIGH_LOWER_LAYER = ("mrf", "blend")
"""The methods that decide for themselves what to take from the layer below."""

NAMES = tuple(METHODS)
FFMPEG = "ffmpeg"
"""No method of ours: FFmpeg's decoder takes the place of the stream's own."""
FREEZE = "freeze"
"""No method either: a picture that is not exactly right is not shown."""


class Unnamed(str):
    """A default that can be told from the same method named on purpose."""


DEFAULT = Unnamed("blend")
