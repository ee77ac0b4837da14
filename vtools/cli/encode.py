"""vt-encode: compress a clip into packets."""

import logging
from collections.abc import Iterable
from contextlib import nullcontext
from fractions import Fraction
from typing import Any

import click

from vtools.checks import flag
from vtools.cli.base import Summary, heading, tool
from vtools.cli.input_options import CaptureOptions, ClipOptions, capture_options, clip_options
from vtools.cli.messages import progress, stream_progress
from vtools.cli.options import (
    DURATION,
    OUTPUT,
    PROBABILITY,
    RATE,
    Decorator,
    given,
    input_argument,
    option,
    output_option,
    threads_option,
)
from vtools.cli.stereo_options import stereo_options
from vtools.coding import options as coding
from vtools.coding.encode import encode
from vtools.coding.table import CODECS, codec_names
from vtools.container.stats import StreamStats
from vtools.errors import OptionError
from vtools.foreign.copy import copied
from vtools.foreign.open import read_stream
from vtools.foreign.save import write_stream
from vtools.units import plural
from vtools.video import raw
from vtools.video.format import VideoFormat
from vtools.video.frame import Video
from vtools.video.images import check_spared
from vtools.video.read import read_video
from vtools.video.stereo import as_stereo
from vtools.video.write import video_writer

_LOG = logging.getLogger(__name__)


def _count(name: str, help: str, default: int | None = None) -> Decorator:
    return option(name, int, "N", help, default=default)


@tool(
    "vt-encode",
    examples="""
    vt-encode clip.mp4 --qp 28 -o clip.vts
    vt-encode foreman_cif.yuv --fps 30 --bitrate 256k --preset slow -o foreman.264
    vt-encode clip.mp4 --slice-bytes 80 --fmo dispersed | vt-channel --loss 5% -o lossy.vts
    vt-encode clip.mp4 --gop 16 --idr-period 48 --spatial-layers 2 --fgs 2 --qp 36 -o clip.vts
    vt-encode clip.mp4 --codec mctf --target-psnr 38 --gop 32 -o clip.vts
    vt-encode clip.mp4 --bitrate 24k --snr-layer mrf-rd --enh-qp 34 -o clip.vts
    vt-encode clip.mp4 --codec x265 --crf 28 --codec-option tune=psnr -o clip.vts
    vt-encode phone.mp4 --copy -o phone.vts
    """,
)
@input_argument
@output_option
@click.option("--recon", type=OUTPUT, metavar="FILE", help="Write the reconstruction, as Y4M.")
@threads_option
@heading("The source")
@clip_options
@stereo_options
@heading("The codec")
@click.option(
    "--codec",
    type=click.Choice(codec_names()),
    default=coding.EncodeOptions.codec,
    help="Our H.264, the default; our scalable wavelet codec; or a peer's encoder, through ffmpeg.",
)
@option(
    "--codec-option", str, "KEY=VALUE", "An option of the peer's own. Repeatable.", multiple=True
)
@option(
    "--profile",
    coding.PROFILES,
    None,
    "The H.264 profile.  [default: baseline; high for stereo, and with --gop unless --fmo]",
)
@option(
    "--preset",
    coding.PRESETS,
    None,
    "Slower presets need fewer bits for the same quality.",
    default=coding.EncodeOptions.preset,
)
@heading("Rate and quality")
@_count(
    "--qp", f"Quantiser of the P pictures, from 0 (finest) to 51.  [default: {coding.DEFAULT_QP}]"
)
@option(
    "--crf", float, "Q", "Constant quality in place of --qp, on the scale of x264: 23 is usual."
)
@click.option("--bitrate", type=RATE, help="Mean bit rate in place of --qp: 64k, 1.5M or 64000.")
@click.option("--max-bitrate", type=RATE, help="The rate of a leaky bucket that never overflows.")
@click.option(
    "--buffer",
    type=DURATION,
    help=f"That bucket's size.  [default: {coding.DEFAULT_BUFFER:g}s; "
    f"with --low-delay, {1000 * coding.DEFAULT_LOW_DELAY_BUFFER:g}ms]",
)
@click.option("--low-delay", is_flag=True, help="Send each picture before reading the next.")
@heading("Prediction")
@_count("--refs", "Reference pictures, up to 16.", coding.EncodeOptions.refs)
@_count("--gop", "Size of the temporal hierarchy, a power of two to 32.  [default: 1; mctf: 16]")
@_count("--idr-period", "Make every Nth picture an IDR; 0: only the first.", 0)
@heading("Slices and resilience")
@_count("--slice-bytes", "Keep each slice within N bytes, unless one macroblock needs more.")
@_count("--slice-mbs", "Keep each slice within N macroblocks.")
@click.option(
    "--fmo", type=click.Choice(coding.FMO_MAPS), help="Spread macroblocks over slice groups."
)
@_count("--slice-groups", "Groups of --fmo dispersed, interleaved or random, to 8.  [default: 2]")
@click.option("--constrained-intra", is_flag=True, help="Predict intra only from intra.")
@_count("--intra-refresh", "Heal the picture with a wave of intra columns every N pictures.")
@option(
    "--expect-loss",
    PROBABILITY,
    None,
    "Code for the best picture after this share of the packets is lost: 0.05 or 5%.",
)
@_count(
    "--expect-mtu",
    f"Expect slices to be cut into datagrams of N bytes.  [default: {coding.DEFAULT_EXPECTED_MTU}]",
)
@click.option("--spare-first", is_flag=True, help="Expect the first picture to arrive whole.")
@heading("Layers")
@_count("--spatial-layers", "Code N sizes, each half the next, up to 3.", 1)
@_count("--fgs", "Add N quality layers that can be cut at any byte, up to 3. Best with --gop.", 0)
@option(
    "--snr-layer",
    coding.SNR_LAYERS,
    None,
    "Add a quality layer: with weights by picture, with thirds, in the manner of H.263+, or with "
    "weights by macroblock, which is the best.",
)
@_count(
    "--enh-qp", f"That layer's quantiser.  [default: the base's less {coding.DEFAULT_ENH_QP_STEP}]"
)
@heading("Wavelets")
@option(
    "--target-psnr",
    float,
    "DB",
    f"mctf: the luma PSNR of every GOP.  [default: {coding.DEFAULT_TARGET_PSNR:g}]",
)
@option(
    "--temporal-filter",
    coding.TEMPORAL_FILTERS,
    None,
    "mctf: 5/3 with overlapped blocks, or the paper's Haar.  [default: 5/3]",
)
@heading("Streams from elsewhere")
@click.option(
    "--copy", is_flag=True, help="Wrap H.264, HEVC, VP9 or AV1 without encoding it again."
)
@capture_options
def main(
    source: str,
    output: str,
    capture: CaptureOptions,
    clip: ClipOptions,
    copy: bool,
    recon: str | None,
    right: str | None,
    **values: Any,
) -> Summary:
    """Encode a clip as H.264 or with wavelets: Y4M, raw YUV, or anything that ffmpeg reads.

    The output is a .vts stream, or Annex B where its name ends in .264.
    """
    if copy:
        _refuse([*values, *clip.keys() - {"fps"}, "recon", "right"], "--copy encodes nothing")
        return _copy(source, output, capture, clip["fps"])
    _refuse(capture, "only --copy reads a capture")
    if recon:
        for name in filter(None, (source, right)):
            check_spared(name, recon)
    options = coding.EncodeOptions(
        **{name: value for name, value in values.items() if value is not None}
    )
    usable = {name for row in CODECS if row.name == options.codec for name in row.options}
    for name in filter(given, sorted(values.keys() - usable - {"codec"})):
        raise options.refusal(name)  # even at its default
    if right is not None:
        options = options.with_right_view()
    video, stats = read_video(source, **clip), StreamStats()
    other = None if right is None else _read_right(right, source, video.format, clip)
    hint_at_units(options, video.format)
    video.frames = progress(video.frames, video.frame_count)
    shown = video
    if recon and options.stereo:
        shown = as_stereo(video, other, options.stereo).view("sbs")
    with video_writer(recon, shown.format) if recon else nullcontext() as write_recon:
        records = encode(video, options, right=other, recon=write_recon)
        write_stream(stats.watch(records), output)
    return _summary(stats)


def _read_right(right: str, left: str, format: VideoFormat, clip: ClipOptions) -> Video:
    """A raw right view that states no size or rate has those of the left one."""
    if raw.has_raw_suffix(right):
        size, fps = raw.parse_name(right)
        if not (clip["size"] or size):
            size = (format.width, format.height)
            if clip["scale"] and left != "-":
                unscaled = read_video(left).format
                size = (unscaled.width, unscaled.height)
            clip = {**clip, "size": None if clip["scale"] and left == "-" else size}
        clip = {**clip, "fps": clip["fps"] or fps or format.fps * clip["step"]}
    return read_video(right, **clip)


def hint_at_units(options: coding.EncodeOptions, video: VideoFormat) -> None:
    """Other encoders take kbit/s. A rate that no picture could live on was surely meant so."""
    starving = max(1000, min(video.width * video.height * video.fps / 512, 100_000))
    for name in "bitrate", "max_bitrate":
        if (rate := getattr(options, name)) and rate < starving:
            _LOG.warning(f"{flag(name)} {rate:g} is in bit/s; for kbit/s, write {rate:g}k")


def _refuse(names: Iterable[str], reason: str) -> None:
    if name := next(filter(given, sorted(names)), None):
        raise OptionError(f"{reason}, so --{name.replace('_', '-')} cannot apply; leave it out")


def _copy(source: str, output: str, capture: CaptureOptions, fps: Fraction | None) -> Summary:
    stats = StreamStats()
    records = copied(stream_progress(read_stream(source, **capture)), fps)
    write_stream(stats.watch(records), output)
    return _summary(stats)


def _summary(stats: StreamStats) -> Summary:
    video = stats.header.video
    report = {
        "frames": stats.frames,
        "width": video.width,
        "height": video.height,
        "packets": stats.packets,
        "largest_packet": stats.largest_packet,
        "kbps": stats.kbps,
        "options": stats.history[-1].options,
    }
    line = f"{plural(stats.frames, 'frame')} of {video.width}x{video.height}"
    return Summary(f"{line} in {plural(stats.packets, 'packet')}, {stats.kbps:,.1f} kbit/s", report)
