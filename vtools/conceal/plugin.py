"""A user's own method, named as `file.py:function`. docs/own-method.md is its manual."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from vtools.errors import DataError

if TYPE_CHECKING:
    from vtools.conceal.damage import Damage, Method, Paths

OwnMethod = Callable[["Damage"], object]


def as_method(function: OwnMethod) -> Method:
    """The function may return its paths, or nothing."""

    def conceal(damage: Damage) -> Paths:
        paths = function(damage)
        if paths is None:
            return {"own": damage.lost}
        if isinstance(paths, Mapping) and all(
            getattr(mask, "shape", None) == damage.lost.shape for mask in paths.values()
        ):
            return {str(path): (mask != 0) & damage.lost for path, mask in paths.items()}
        raise DataError(
            f"the concealment function returned a {type(paths).__name__}; fill damage.samples in "
            "place, and return nothing or a dict of masks shaped like damage.lost"
        )

    return conceal
