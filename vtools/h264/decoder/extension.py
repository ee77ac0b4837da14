"""The one seam by which a view or a layer beyond plain H.264 joins the decoding loop."""

from vtools.container.records import BASE, Layer
from vtools.h264.decoder.access_units import AccessUnit
from vtools.h264.picture import Picture


class Extension:
    """As it stands, the plain base layer. A layer above it is made of slice extensions."""

    conceals_from_below = False
    """Whether lost macroblocks start as those of `inter_layer`."""

    changes_samples = False
    """Whether `before_reconstruction` or `before_reference` does anything."""

    def __init__(self, layer: Layer = BASE) -> None:
        self.layer = layer

    def prepare(self, unit: AccessUnit) -> None:
        """Set the unit's `inter_layer`. The layers below are decoded, and this one is not."""

    def before_reconstruction(self, unit: AccessUnit, picture: Picture) -> None:
        """Runs in the second thread, when the picture is parsed and has no samples yet."""

    def lacks_refinement(self, unit: AccessUnit) -> bool:
        """Whether any of what `before_reference` would add to the picture did not arrive."""
        return False

    def before_reference(self, unit: AccessUnit, picture: Picture) -> None:
        """Runs in the second thread, once the picture is whole, before any predicts from it."""
