"""One spatial layer of a scalable stream, with its quality layers."""

from dataclasses import replace
from typing import NamedTuple

from vtools.coding.options import EncodeOptions
from vtools.container.records import Layer, Packet, ParameterSet, Unit
from vtools.h264.encoder.layer_coder import LayerCoder
from vtools.h264.encoder.parameter_sets import make_pps, make_sps, make_subset_sps
from vtools.h264.encoder.picture_coder import SearchablePicture
from vtools.h264.encoder.plan import Plan
from vtools.h264.syntax.mvc import MVC_HEADER_BYTES
from vtools.layers.anchors import Anchors
from vtools.layers.fgs.encoder import FgsEncoder
from vtools.layers.inter_layer import enlarge, enlarge_motion
from vtools.layers.layout import pieces, without_extension
from vtools.video.format import VideoFormat

# Quality layers cannot mend poor motion, so quality 0 is decided with a smaller lambda: most of
# all in the pictures that predict from refined ones. These are factors, by the number of layers.
_KEY_LAMBDA = (1, 0.7, 0.7, 0.7)
_OTHER_LAMBDA = (1, 0.3, 0.13, 0.1)
_OTHER_QP_OFFSET = 1
"""Of their refinement, as part of it comes with their references."""
_UPPER_LAMBDA = 0.6
"""The most for those other pictures in a larger size."""
_LAST_TEXTURED = 2
"""Above this temporal id, the samples below save less than it costs to list them."""


class CodedSize(NamedTuple):
    units: list[Unit]
    picture: SearchablePicture
    """The reconstruction from all quality layers."""
    unrefined: SearchablePicture | None
    """The reconstruction at quality 0, unless it depends on which quality layers a decoder has."""


class SizeCoder:
    def __init__(self, video: VideoFormat, options: EncodeOptions, spatial: int) -> None:
        self._options, self._spatial = options, spatial
        self.sps = make_sps(video, options)
        if spatial:
            self.sps = make_subset_sps(self.sps)
            if options.slice_bytes:
                options = replace(options, slice_bytes=options.slice_bytes + MVC_HEADER_BYTES)
        pps, size = make_pps(self.sps, options), (self.sps.mb_width, self.sps.mb_height)
        layer = Layer(spatial=spatial)
        self._parameter_sets = [ParameterSet(each.to_nal(), layer) for each in (self.sps, pps)]
        self._coder = LayerCoder(self.sps, pps, options)
        self._enlarged = SearchablePicture(*size) if spatial else None
        self._fgs = FgsEncoder(*size, options.fgs) if options.fgs else None
        self._anchors: Anchors[SearchablePicture] = Anchors()

    def code(self, plan: Plan, qp: float, below: CodedSize | None) -> CodedSize:
        """Code the next picture, whose source in `plan` has this layer's size."""
        is_key = plan.temporal == 0
        factor = (_KEY_LAMBDA if is_key else _OTHER_LAMBDA)[self._options.fgs]
        if below and not is_key:
            factor = min(factor, _UPPER_LAMBDA)
        cascade = plan.cascade._replace(lambda_mode=factor * plan.cascade.lambda_mode)
        slices, picture = self._coder.code(
            plan._replace(cascade=cascade),
            qp,
            self._enlarge(below, plan.temporal),
            stand_in=self._anchors.of if is_key else None,
            lower_layer=self._enlarged,
        )
        chains = [list(map(without_extension, slices)) if self._spatial else slices]
        unrefined: SearchablePicture | None = picture
        if self._fgs:
            unrefined = self._anchors.keep(picture) if is_key else None
            if unrefined:
                unrefined.refreshed = picture.refreshed
            qp += 0 if is_key else _OTHER_QP_OFFSET
            payloads = self._fgs.refine(picture, plan.source.frame, qp)
            picture.extend_borders()
            chains += (pieces(payload, self._options.slice_bytes) for payload in payloads)
        return CodedSize(self._units(plan, chains), picture, unrefined)

    def _enlarge(self, below: CodedSize | None, temporal: int) -> SearchablePicture | None:
        """Take in the layer below, and return it if its samples are to be predicted from."""
        if not (below and self._enlarged):
            return None
        self._enlarged.reset(below.picture.poc)
        enlarge_motion(self._enlarged.data, below.picture.data)
        if not below.unrefined or temporal > _LAST_TEXTURED:
            return None
        enlarge(self._enlarged, below.unrefined)
        return self._enlarged

    def _units(self, plan: Plan, chains: list[list[bytes]]) -> list[Unit]:
        units: list[Unit] = [*self._parameter_sets] if plan.idr else []
        for quality, chain in enumerate(chains):
            layer = Layer(0, self._spatial, plan.temporal, quality)
            units += (Packet(plan.source.number, x, layer, plan.idr, quality > 0) for x in chain)
        return units
