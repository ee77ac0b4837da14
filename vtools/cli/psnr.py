"""vt-psnr: score decoded video against its source."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

import click

from vtools.cli.base import Summary, to_json, tool
from vtools.cli.input_options import ClipOptions, clip_options
from vtools.cli.messages import progress
from vtools.cli.options import INPUT, OUTPUT, output_option
from vtools.cli.stereo_options import read_view, stereo_options
from vtools.container.stats import measure
from vtools.files import open_output
from vtools.foreign.open import read_stream
from vtools.quality.compare import FrameScore, ScoreSink, compare, summarise
from vtools.quality.plot import plot_writer
from vtools.quality.table import csv_writer
from vtools.units import plural
from vtools.video.read import read_video
from vtools.video.stereo import VIEWS


@tool(
    "vt-psnr",
    examples="""
        vt-psnr clip.mp4 decoded.y4m
        vt-decode received.vts | vt-psnr clip.mp4 --ssim --stream sent.vts --json
        vt-psnr foreman_cif.yuv decoded.yuv --frames 100 --csv frames.csv --plot frames.png
    """,
)
@click.argument("reference", type=INPUT)
@click.argument("decoded", type=INPUT, default="-")
@output_option
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@click.option("--csv", metavar="FILE", type=OUTPUT, help="Write a row for each frame.")
@click.option("--plot", metavar="FILE", type=OUTPUT, help="Draw PSNR by frame: .png, .svg or .pdf.")
@click.option("--ssim", is_flag=True, help="Measure the SSIM of luma too.")
@click.option("--stream", metavar="FILE", type=INPUT, help="Add the bit rate of this stream.")
@clip_options
@stereo_options
@click.option("--view", type=click.Choice(VIEWS), help="Of a stereo source: what was decoded.")
def main(
    reference: str,
    decoded: str,
    output: str,
    as_json: bool,
    csv: str | None,
    plot: str | None,
    ssim: bool,
    stream: str | None,
    clip: ClipOptions,
    right: str | None,
    stereo: str | None,
    view: str | None,
) -> Summary:
    """Score DECODED, or standard input, against REFERENCE. Frames pair by index.

    Each may be Y4M, raw YUV or anything that ffmpeg reads. --size, --fps, --frames, --step,
    --scale, --right and --stereo apply to the reference: give them as they were given to vt-encode.
    """
    with ExitStack() as stack:
        file = stack.enter_context(open_output(output, terminal_ok=True))
        writers = ((csv_writer, csv), (plot_writer, plot))
        sinks = [stack.enter_context(writer(name)) for writer, name in writers if name is not None]
        source = read_view(reference, clip, right, stereo, view)
        scores = compare(source, read_video(decoded, like=source.format), ssim=ssim)
        score = summarise(_copied_to(sinks, progress(scores, source.frame_count)))
        result = {key: value for key, value in asdict(score).items() if value is not None}
        result |= {"width": source.format.width, "height": source.format.height}
        if stream is not None:  # read last, since `tee` may have been writing it until now
            result["kbps"] = measure(read_stream(stream)).kbps
        file.write((to_json(result) if as_json else _as_text(result)).encode())
    return Summary(f"{plural(score.frames, 'frame')}, luma PSNR {score.psnr_y:.2f} dB", result)


def _copied_to(sinks: Sequence[ScoreSink], scores: Iterable[FrameScore]) -> Iterator[FrameScore]:
    for score in scores:
        for sink in sinks:
            sink(score)
        yield score


_LINES = {
    "frames": "frames  {frames} of {width}x{height}",
    "psnr_y": "PSNR    Y {psnr_y:.2f} dB, U {psnr_u:.2f} dB, V {psnr_v:.2f} dB",
    "psnr_y_global": "global  Y {psnr_y_global:.2f} dB",
    "psnr_y_min": "worst   Y {psnr_y_min:.2f} dB, in frame {worst_frame}",
    "ssim_y": "SSIM    Y {ssim_y:.4f}",
    "kbps": "rate    {kbps:.2f} kbit/s",
}


def _as_text(result: dict[str, Any]) -> str:
    return "".join(f"{line.format_map(result)}\n" for key, line in _LINES.items() if key in result)
