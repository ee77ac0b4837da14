"""Encoding a scalable stream. All sizes follow one plan, so their GOPs and IDRs line up."""

import logging
from dataclasses import replace

from vtools.codec import EncoderConfig
from vtools.container.records import Unit
from vtools.h264.encoder.encoder import CodedLayers, PlannedEncoder
from vtools.h264.encoder.lookahead import Lookahead, SourceFrame
from vtools.h264.encoder.plan import Plan
from vtools.layers.fgs.encoder import LAYER_STEP
from vtools.layers.layout import layer_sizes
from vtools.layers.resample import halved
from vtools.layers.size_coder import SizeCoder
from vtools.video.frame import Frame


class ScalableEncoder(PlannedEncoder):
    def __init__(self, config: EncoderConfig) -> None:
        video, options = config.video, config.options
        sizes = layer_sizes((video.width, video.height), options.spatial_layers)
        if options.fgs and options.gop == 1:
            logging.getLogger(__name__).info(
                "with --gop 1, --fgs refines each picture alone; --gop 16 is several dB better"
            )
        self._coders = [
            SizeCoder(replace(video, width=width, height=height), options, spatial)
            for spatial, (width, height) in enumerate(sizes)
        ]
        super().__init__(config, self._coders[0].sps)
        self.header = replace(
            self.header, sizes=sizes, quality_layers=1 + options.fgs, quality_per_size=True
        )
        self._smaller = [(size, Lookahead(*size)) for size in reversed(sizes[:-1])]
        # The rate control starts from a model of one layer, which the finest one is most like.
        self._to_base_qp = LAYER_STEP * options.fgs if options.bitrate else 0

    def _analyse(self, *views: Frame) -> SourceFrame:
        frame, companions = views[0], list[SourceFrame]()
        for size, lookahead in self._smaller:
            frame = halved(frame, *size)
            companions.insert(0, lookahead.analyse(frame))
        return self._lookahead.analyse(*views)._replace(companions=tuple(companions))

    def _code_layers(self, plan: Plan, qp: float) -> CodedLayers:
        below, units = None, list[Unit]()
        for coder, source in zip(self._coders, (*plan.source.companions, plan.source), strict=True):
            below = coder.code(plan._replace(source=source), qp + self._to_base_qp, below)
            units += below.units
        assert below
        return CodedLayers(units, [below.picture])
