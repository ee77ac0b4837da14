"""From macroblock records and levels to samples."""

from vtools.h264.engine.inter import Site, predict_inter
from vtools.h264.engine.intra import predict_16x16, predict_chroma
from vtools.h264.engine.intra_nxn import BLOCK_AVAILABILITY, predict_4x4, predict_8x8
from vtools.h264.engine.macroblock import (
    BLOCK_OFFSET,
    CHROMA,
    CHROMA_BITS,
    INTRA_16X16,
    INTRA_NXN,
    LUMA_BITS,
    PCM,
    Z_ORDER,
    Macroblock,
    is_intra,
)
from vtools.h264.engine.picture_data import PictureData, SliceSettings
from vtools.h264.engine.planes import macroblock_at
from vtools.h264.engine.residual import (
    add_chroma_residual,
    add_luma_residual,
    add_residual_4x4,
    add_residual_8x8,
)
from vtools.h264.engine.scaling import level_scale_4x4
from vtools.jit import I16, U8, Ptr, inline, kernel, load, outline, stack, store, store_block


@outline
def _intra_nxn(site: Site, mb: Macroblock, levels: Ptr[I16], settings: SliceSettings) -> None:
    predictions, stride = stack(U8, 9 * 64), site.pitch
    level_scale = level_scale_4x4(settings, 0, mb.qp)
    for index in range(0, 16, 4 if mb.transform_8x8 else 1):
        block = Z_ORDER[index]
        samples = site.luma + 4 * ((block >> 2) * stride + (block & 3))
        available = BLOCK_AVAILABILITY[int(mb.transform_8x8), mb.available, block]
        mode, coded = mb.intra_modes[block], mb.coded >> block & 1
        if mb.transform_8x8:
            predict_8x8(predictions, samples, stride, available)
            store_block(samples, stride, 8, load(predictions + 64 * mode, 64))
            if coded:
                add_residual_8x8(samples, stride, levels + BLOCK_OFFSET[block], settings, mb)
        else:
            predict_4x4(predictions, samples, stride, available)
            store_block(samples, stride, 4, load(predictions + 16 * mode, 16))
            if coded:
                add_residual_4x4(samples, stride, levels + BLOCK_OFFSET[block], level_scale)


@outline
def _place_pcm(site: Site, samples: Ptr[I16]) -> None:
    for y in range(16):
        store(site.luma + y * site.pitch, load(samples + 16 * y, 16).to(U8))
        store(site.chroma + y * (site.pitch >> 1), load(samples + CHROMA + 8 * y, 8).to(U8))


@inline
def place_in_picture(site: Site, picture: PictureData, mb_x: int, mb_y: int) -> None:
    site.picture, site.mb_x, site.mb_y, site.pitch = picture, mb_x, mb_y, picture.planes.stride
    site.luma, site.chroma = macroblock_at(picture.planes, mb_x, mb_y)


@kernel
def reconstruct_macroblock(site: Site, mb: Macroblock, levels: Ptr[I16]) -> None:
    """Predict and add the residual. For an intra macroblock, `site` must be in the picture."""
    luma, chroma, pitch = site.luma, site.chroma, site.pitch
    settings = site.picture.settings[mb.settings]
    if mb.kind == PCM:
        _place_pcm(site, levels)
        return
    if is_intra(mb):
        predict_chroma(chroma, pitch, chroma, pitch, mb.chroma_mode, mb.available)
    else:
        predict_inter(site, mb)
    if mb.kind == INTRA_NXN:
        _intra_nxn(site, mb, levels, settings)
    else:
        if mb.kind == INTRA_16X16:
            predict_16x16(luma, pitch, luma, pitch, mb.luma_mode, mb.available)
        if mb.coded & LUMA_BITS:
            add_luma_residual(luma, pitch, levels, settings, mb)
    if mb.coded & CHROMA_BITS:
        add_chroma_residual(chroma, pitch, levels, settings, mb)
