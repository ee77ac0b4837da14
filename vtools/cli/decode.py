"""vt-decode: turn what arrived into video, concealing what did not."""

from collections.abc import Callable
from typing import Any

import click

from vtools.checks import flag
from vtools.cli.base import Summary, heading, tool
from vtools.cli.input_options import CaptureOptions, capture_options
from vtools.cli.messages import progress
from vtools.cli.options import (
    Decorator,
    given,
    input_argument,
    option,
    output_option,
    threads_option,
)
from vtools.coding.decode import decode
from vtools.coding.rehearsal import after_rehearsal
from vtools.conceal import DEFAULT, NAMES, ConcealOptions
from vtools.foreign.open import read_stream
from vtools.units import plural
from vtools.video.frame import Video
from vtools.video.stereo import VIEWS
from vtools.video.write import write_video


def _constant(name: str, metavar: str, type: type, help: str) -> Decorator:
    """An option that sets a constant of the published concealment methods."""
    default = getattr(ConcealOptions, name)
    return option(flag(name), type, metavar, f"{help}  [default: {default}]")


@tool(
    "vt-decode",
    examples="""
        vt-decode received.vts -o decoded.y4m
        vt-channel sent.vts --loss 5% | vt-decode --conceal=dmve | vt-psnr clip.mp4
        vt-decode received.vts --conceal=mine.py:conceal -o decoded.y4m
        vt-decode damaged.264 --show-loss | ffplay -
    """,
)
@input_argument
@output_option
@threads_option
@heading("Concealment")
@click.option(
    "--conceal",
    metavar="NAME",
    default=DEFAULT,
    show_default=True,
    help=f"How to fill in what was lost: {', '.join(NAMES)}, freeze to hold the last exact "
    "picture, ffmpeg for FFmpeg's decoder, or your own as file.py:function.",
)
@_constant("search_range", "N", int, "How many samples each way dmve, mh and stec search.")
@_constant("template_width", "N", int, "How many rows or columns around a hole they match.")
@_constant("background_threshold", "SAD", float, "T1 of stec: below it, a block is copied.")
@_constant("similarity_threshold", "SAD", float, "T2 of stec: up to it, two matches are mixed.")
@heading("What is shown")
@click.option("--show-loss", is_flag=True, help="Tint what was concealed.")
@option(
    "--view", VIEWS, None, "Of a stereo stream: one view, or both side by side.", default="left"
)
@click.option("--native", is_flag=True, help="Give the extracted size and frame rate.")
@heading("Captures")
@capture_options
def main(
    source: str,
    output: str | Callable[[Video], None],
    capture: CaptureOptions,
    conceal: str,
    show_loss: bool,
    view: str,
    native: bool,
    **constants: Any,
) -> Summary:
    """Decode .vts, or H.264 as Annex B, in MP4, MKV or TS, or over RTP in a pcap.

    It writes Y4M, unless -o ends in .yuv, .mp4, .mkv or .gif, or is like %04d.png.
    The output has the source's frame count, size and rate, whatever was lost or extracted,
    unless --native is given.
    """
    constants = {name: value for name, value in constants.items() if value is not None}
    records = read_stream(source, **capture)
    video = decode(
        after_rehearsal(records, conceal) if source == "-" else records,
        conceal if given("conceal") else DEFAULT,
        show_loss=show_loss,
        view=view,
        native=native,
        **constants,
    )
    shown = Video(video.format, progress(video, video.expected_frames))
    if callable(output):  # a sweep scores the frames as they come
        output(shown)
    else:
        write_video(shown, output)
    return Summary(_describe(video.report), video.report)


def _describe(report: dict[str, Any]) -> str:
    parts = [f"{plural(report['frames'], 'frame')} of {report['width']}x{report['height']}"]
    if concealed := report["macroblocks_concealed"]:
        parts.append(
            f"{plural(concealed, 'macroblock')} ({concealed / report['macroblocks']:.1%}) in "
            f"{plural(report['pictures_damaged'], 'picture')} concealed with {report['conceal']}"
        )
    elif concealed is None:
        hit = plural(report["pictures_damaged"], "picture")
        parts.append(f"decoded by FFmpeg, {hit} marked as damaged")
    else:
        parts.append("nothing concealed")
    if report["packets_damaged"]:
        parts.append(plural(report["packets_damaged"], "damaged packet"))
    if report["frames_repeated"]:
        parts.append(f"{plural(report['frames_repeated'], 'frame')} repeated")
    return ", ".join(parts)
