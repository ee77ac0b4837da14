"""vt-extract: list or cut out a stream's operating points, and export its H.264."""

from collections.abc import Iterable
from typing import Any

import click

from vtools.cli.base import Summary, heading, tool
from vtools.cli.input_options import CaptureOptions, capture_options
from vtools.cli.messages import stream_progress
from vtools.cli.options import (
    DURATION,
    FPS,
    INPUT,
    RATE,
    SIZE,
    input_argument,
    option,
    output_option,
)
from vtools.container.records import Record
from vtools.container.stats import StreamStats, measure
from vtools.errors import OptionError
from vtools.extract.adapt import GopReport
from vtools.extract.options import ADAPTATIONS, VIEWS, ExtractOptions
from vtools.extract.points import OperatingPoint, points_of
from vtools.extract.select import extract_layers
from vtools.files import write_text
from vtools.foreign.open import read_stream
from vtools.foreign.save import WRITERS, format_for, write_stream
from vtools.units import format_fps, plural

_LAYER_ID = click.IntRange(min=0)
_ROW = "{:>5}  {:>7}  {:>8}  {:>7}  {:>9}  {:>8}  {:>10}\n"


@tool(
    "vt-extract",
    examples="""
    vt-extract clip.vts --list
    vt-extract clip.vts --spatial 0 --quality 1.5 -o small.vts
    vt-extract clip.vts --bandwidth trace.csv --min-fps 15 --report gops.json | vt-decode -o out.y4m
    vt-extract clip.vts -o clip.264
    vt-channel clip.264 --loss 5% | vt-extract --format annexb | ffplay -
    """,
)
@input_argument
@output_option
@click.option("--list", "list_points", is_flag=True, help="List the operating points and rates.")
@heading("Layers to keep")
@click.option("--spatial", type=_LAYER_ID, metavar="D", help="Keep spatial layers 0 to D.")
@click.option("--temporal", type=_LAYER_ID, metavar="T", help="Keep temporal layers 0 to T.")
@option("--quality", float, "Q", "Keep quality layers 0 to Q; 1.5 halves layer 2.")
@click.option("--view", type=click.Choice(VIEWS), help="Keep only the left view.")
@click.option("--max-size", type=SIZE, metavar="WxH", help="Keep no size larger than this.")
@heading("A budget")
@click.option("--bitrate", type=RATE, help="Cut each GOP to this rate, such as 300k.")
@option(
    "--bandwidth",
    INPUT,
    "FILE",
    "Cut each GOP to a rate that changes: lines of `seconds kbit/s`, or a Mahimahi trace.",
)
@option("--buffer", DURATION, None, "Let a GOP borrow or save this much of the budget: 500ms, 2s.")
@option(
    "--adapt",
    ADAPTATIONS,
    None,
    "What may give way, in this order: quality, time, size.  [default: qts]",
)
@click.option("--min-fps", type=FPS, metavar="F", help="The lowest frame rate to adapt to.")
@heading("Formats")
@option(
    "--format",
    click.Choice(list(WRITERS)),
    None,
    "All but vts hold only the base layer's bytes that arrived.  [default: by -o's extension]",
)
@capture_options
def main(
    source: str,
    output: str,
    capture: CaptureOptions,
    list_points: bool,
    format: str | None,
    **choices: Any,
) -> Summary:
    """Cut a .vts or H.264 stream down to some of its layers, with no re-encoding.

    With no bound, every layer passes.
    """
    options = ExtractOptions(**choices)
    gops: list[GopReport] = []
    kept = extract_layers(
        stream_progress(read_stream(source, **capture)), options, on_gop=gops.append
    )
    if not list_points:
        summary = _write(kept, output, format or format_for(output))
        return _with_budget(summary, gops) if options.has_budget else summary
    if format or format_for(output) != "vts" or output.lower().endswith(".vts"):
        raise OptionError("--list writes a table and no stream; leave out --format and -o")
    return _list(kept, output)


def _write(records: Iterable[Record], output: str, format: str) -> Summary:
    stats = StreamStats()
    size = write_stream(stats.watch(records), output, format)
    if format != "vts":  # which alone carries more than H.264
        for layer in [layer for layer in stats.layers if not layer.is_base]:
            del stats.layers[layer]
    report = {
        "format": format,
        "frames": stats.frames,
        "packets": stats.packets,
        "packets_lost": stats.packets_lost,
        "kbps": stats.source_kbps,
        "bytes_written": size,
    }
    return Summary(
        f"kept {plural(stats.packets, 'packet')} over {plural(stats.frames, 'frame')}, "
        f"{stats.source_kbps:,.1f} kbit/s, as {format}",
        report,
    )


def _with_budget(summary: Summary, gops: list[GopReport]) -> Summary:
    over = sum(not gop.fits for gop in gops)
    verdict = f"{over:,} of {plural(len(gops), 'GOP')} over budget" if over else "every GOP fits"
    report = {**summary.report, "gops_over_budget": over, "gops": [gop._asdict() for gop in gops]}
    return Summary(f"{summary.line}; {verdict}", report)


def _list(records: Iterable[Record], output: str) -> Summary:
    points = points_of(measure(records))
    titles = _ROW.format("views", "spatial", "temporal", "quality", "size", "frames/s", "kbit/s")
    write_text(output, titles + "".join(map(_row, points)))
    report = {"operating_points": [point._asdict() for point in points]}
    return Summary(plural(len(points), "operating point"), report)


def _row(point: OperatingPoint) -> str:
    return _ROW.format(
        point.view + 1,
        point.spatial,
        point.temporal,
        point.quality,
        f"{point.width}x{point.height}",
        format_fps(point.fps),
        f"{point.kbps:.1f}",
    )
