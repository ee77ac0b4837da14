"""From whatever is left of a wavelet stream to pictures, GOP by GOP."""

import logging
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from vtools.codec import DecodedPicture, Decoder, DecoderConfig
from vtools.container.records import Gop, Packet, Record
from vtools.errors import DataError
from vtools.wavelet.concealment import Cells, cells_lost, fill_low_band, fill_motion
from vtools.wavelet.layout import Layout
from vtools.wavelet.mctf import TemporalFilter, reached_by
from vtools.wavelet.motion.field import CELL, Field, Fields, new_field
from vtools.wavelet.motion.guesses import one_sided
from vtools.wavelet.motion.syntax import read_motion
from vtools.wavelet.payloads import Strands
from vtools.wavelet.planes import Components, to_frame
from vtools.wavelet.texture import TextureCoder


class WaveletDecoder(Decoder):
    """Gives the pictures of the temporal layers that were sent, in display order."""

    def __init__(self, config: DecoderConfig) -> None:
        super().__init__(config)
        self._layout, self._method = Layout.of(self.header), self.conceal.name
        self._follows_motion = self._method not in ("none", "copy", "freeze")
        self._temporal, self._texture = TemporalFilter(self._layout), TextureCoder(self._layout)
        self._previous: Components | None = None
        self._summary: Gop | None = None
        self._strands = Strands(self._layout)

    def send(self, record: Record) -> Iterable[DecodedPicture]:
        if isinstance(record, Packet):
            self._strands.add(record)
        if not isinstance(record, Gop):
            return ()
        pictures = self.flush()
        self._summary, self._strands = record, Strands(self._layout)
        return pictures

    def flush(self) -> Iterable[DecodedPicture]:
        return self._decode_gop(self._summary, self._strands)

    def _decode_gop(self, summary: Gop | None, strands: Strands) -> Iterator[DecodedPicture]:
        if not (summary and summary.layers and summary.frames):
            return
        layout, first = self._layout, summary.first_frame
        if summary.frames > layout.gop:
            raise DataError(
                f"the GOP at frame {first} is longer than the header allows; encode the clip again"
            )
        top = max(layer.temporal for layer in summary.layers)
        groups = [g for g in layout.groups(summary.frames)[1:] if layout.temporal(g[0]) <= top]
        fields, concealed = self._motion(strands, summary, [at for group in groups for at in group])
        bands, concealed[0] = self._low_band(strands, first, fields)
        for group in groups:
            bands |= self._texture.decode(
                group, strands.texture(first + group[0], layout.parts(group[0]))
            )
        self._temporal.synthesise(bands, fields)
        hit = {frame - first for frame in strands.frames_hit} if self.conceal.freezes else set()
        hit.update(at for group in groups if group[0] in hit for at in group)
        wrong = reached_by(hit, fields)
        for position in sorted(bands):
            self._previous = bands.pop(position)
            shown = self._shown(first + position, self._previous, concealed[position])
            yield shown._replace(exact=position not in wrong)

    def _motion(
        self, strands: Strands, summary: Gop, highs: list[int]
    ) -> tuple[dict[int, Field], dict[int, Cells]]:
        """The field of each high band, and where that had to be made up."""
        video, fields, lost = self._layout.video, {}, {}
        for position in highs:
            sides = (1 << len(self._temporal.references(position, summary.frames))) - 1
            field = fields[position] = new_field(video.width, video.height, sides)
            data = strands.motion(summary.first_frame + position)
            lost[position] = cells_lost(field, read_motion(field, data))
        damaged = [position for position in highs if lost[position].any()]
        whole = {at: field for at, field in fields.items() if at not in damaged and field.sides}
        for position in damaged:
            fill_motion(
                fields[position], lost[position], position, whole if self._follows_motion else {}
            )
            self._count("derived-motion" if self._follows_motion else "zero-motion", lost[position])
        return fields, lost

    def _low_band(
        self, strands: Strands, frame: int, fields: Fields
    ) -> tuple[dict[int, Components], Cells]:
        """What is lost comes from the last frame shown, moved on as the next frame moves."""
        video, parts = self._layout.video, self._layout.parts(0)
        broken, data = strands.broken(frame, parts), strands.texture(frame, parts)
        stand_in = self._previous if broken and self._method != "none" else None
        if stand_in and fields and self._follows_motion:
            stand_in = self._temporal.carried(stand_in, one_sided(fields[min(fields)]))
        lost = np.zeros((-(-video.height // CELL), -(-video.width // CELL)), bool)
        for part, arrived in zip(parts, data, strict=True):
            if part in broken and (stand_in or not (part.spatial or arrived)):
                lost[part.rows(len(lost))] = True
        self._count("previous-gop" if stand_in else "grey", lost)
        repair = partial(fill_low_band, stand_in, broken) if stand_in else None
        return self._texture.decode([0], data, repair=repair), lost

    def _count(self, path: str, lost: Cells) -> None:
        if macroblocks := int(lost[::2, ::2].sum()):
            if not self.losses.paths and self._follows_motion:
                message = "%s needs H.264 macroblocks; the wavelet codec's concealment stands in"
                logging.getLogger(__name__).info(message, self._method)
            self.losses.paths[path] += macroblocks

    def _shown(self, frame: int, picture: Components, lost: Cells) -> DecodedPicture:
        macroblocks = lost[::2, ::2]
        self.losses.add_picture(frame, macroblocks)
        samples, mask = to_frame(picture), None
        if lost.any():
            height, width = samples.u.shape
            mask = lost.repeat(CELL // 2, 0).repeat(CELL // 2, 1)[:height, :width]
        return DecodedPicture(frame, frame, samples, mask)
