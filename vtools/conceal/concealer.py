"""What the decoder calls on each damaged picture."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any

from vtools.conceal.options import ConcealOptions
from vtools.conceal.plugin import OwnMethod, as_method
from vtools.conceal.table import (
    DEFAULT,
    FFMPEG,
    FREEZE,
    METHODS,
    NAMES,
    WEIGH_LOWER_LAYER,
    load_method,
)
from vtools.errors import OptionError
from vtools.plugins import load_function

if TYPE_CHECKING:
    from vtools.conceal.damage import Method
    from vtools.h264.picture import Picture


class Concealer:
    def __init__(
        self, method: str | OwnMethod = DEFAULT, options: ConcealOptions | None = None
    ) -> None:
        """`method` is a name from the table, `file.py:function`, or such a function itself."""
        self.name = method if isinstance(method, str) else getattr(method, "__name__", "own")
        self.tracks_corruption, self.freezes = False, method == FREEZE
        self._single_layer = method in METHODS and method not in WEIGH_LOWER_LAYER
        if isinstance(method, str) and method in METHODS:
            entry = METHODS[method]
            self.tracks_corruption = entry.tracks_corruption
            self._load: Callable[[], Method]
            self._load, self._needs_reference = partial(load_method, method), entry.needs_reference
        elif method not in (FFMPEG, FREEZE):
            own = as_method(_own_function(method))
            self._load, self._needs_reference = lambda: own, True
        self._options = options or ConcealOptions()

    def __call__(self, picture: Picture, *, from_below: bool = False) -> dict[str, int]:
        """Fill the lost macroblocks, and count them by path. The others must be deblocked.

        With `from_below`, they start as the lower layer, and stay so under a method for one layer.
        """
        from vtools.conceal.damage import Damage  # a run without loss never pays for these
        from vtools.conceal.fill import lower_layer

        damage = Damage(picture, self._options)
        if self.freezes:
            return {FREEZE: int(damage.lost.sum())}
        stranded = self._needs_reference and not picture.references
        if picture.lower_layer and (from_below or stranded):
            paths = lower_layer.conceal(damage)
            if not (stranded or self._single_layer):
                paths = self._load()(damage)
        elif picture.other_view and stranded:
            paths = load_method("stereo")(damage)
        elif stranded:
            from vtools.conceal.fill import spatial

            paths = spatial.conceal(damage)
        else:
            paths = self._load()(damage)
        return {path: int(where.sum()) for path, where in paths.items() if where.any()}


def options_for(method: str | OwnMethod, constants: Mapping[str, Any]) -> ConcealOptions:
    """The options with these constants, each of which the method must have a use for."""
    known = [field.name for field in fields(ConcealOptions)]
    for constant in constants:
        if constant not in known:
            raise OptionError(f"'{constant}' is no constant; choose from {', '.join(known)}")
        users = [name for name, entry in METHODS.items() if constant in entry.constants]
        if isinstance(method, str) and method in (*METHODS, FFMPEG, FREEZE) and method not in users:
            raise OptionError(
                f"{method} has no {constant.replace('_', ' ')}; leave it out, or conceal with "
                + " or ".join(users)
            )
    return ConcealOptions(**constants)


def _own_function(method: str | OwnMethod) -> OwnMethod:
    if not isinstance(method, str):
        return method
    if ":" in method or method.endswith(".py"):
        return load_function(method)
    raise OptionError(
        f"'{method}' is no concealment method; choose from {', '.join(NAMES)}, {FREEZE}, "
        f"{FFMPEG}, or file.py:function"
    )
