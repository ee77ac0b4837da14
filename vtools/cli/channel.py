"""vt-channel: lose packets as a network would."""

import logging
from collections.abc import Mapping
from contextlib import closing
from typing import Any

import click

from vtools.channel.fading import PRESETS
from vtools.channel.options import (
    RANDOM_MODELS,
    SELECTIONS,
    ChannelOptions,
    parse_chances,
    parse_code,
)
from vtools.channel.radio import BLOCK_OVERHEAD, PACKET_OVERHEAD
from vtools.channel.send import send
from vtools.cli.base import Summary, tool
from vtools.cli.input_options import CaptureOptions, capture_options
from vtools.cli.messages import stream_progress
from vtools.cli.options import (
    FRAMES,
    INPUT,
    OUTPUT,
    PROBABILITY,
    RATE,
    Parsed,
    given,
    input_argument,
    option,
    output_option,
)
from vtools.foreign.open import read_stream
from vtools.foreign.save import write_stream
from vtools.units import plural

_LOG = logging.getLogger(__name__)

_CHANCES = Parsed("p,r[,bad[,good]]", parse_chances)
_CODE = Parsed("n,k", parse_code)
_SELECTION = click.Choice(list(SELECTIONS))
_PRESETS = ", ".join(f"{name} ({preset.block_loss_rate:.2%})" for name, preset in PRESETS.items())


@tool(
    "vt-channel",
    examples="""
    vt-channel clip.vts --loss 5% --burst 3 --seed 1 -o lossy.vts
    vt-channel clip.vts --loss 5% --packet-fec 10,8 --save-pattern lost.txt -o lossy.vts
    vt-channel layers.vts --symbol-error 4e-4 --burst 1.5 --fec 50,40 --protect base -o lossy.vts
    vt-channel clip.264 --pattern trace.txt --offset 2000 --spare-first -o damaged.264
    vt-encode clip.mp4 --bitrate 56k | vt-channel --wcdma 64k-3kph | vt-decode | vt-psnr clip.mp4
    """,
)
@input_argument
@output_option
@option("--loss", PROBABILITY, None, "Lose this share of the packets: 0.05, 5% or 5e-2.")
@option("--symbol-error", PROBABILITY, None, "Damage this share of the bytes.")
@option("--burst", float, "L", "Do either in bursts of mean length L.  [default: independently]")
@option(
    "--gilbert",
    _CHANCES,
    None,
    "Gilbert-Elliott packet loss, in netem's order: the chances of good to bad, of bad to good, "
    "and of a loss in the bad (1) and the good state (0).",
)
@option("--symbol-gilbert", _CHANCES, None, "The same over bytes.")
@option(
    "--wcdma",
    click.Choice(list(PRESETS)),
    "PRESET",
    f"A radio link with a synthetic fading trace. The presets and their block loss: {_PRESETS}.",
)
@option("--bit-trace", INPUT, "FILE", "The same link with a file of packed bits, 1 = error.")
@option("--bearer", RATE, None, "That file's bit rate.  [default: from its name, else 64k]")
@option(
    "--packet-overhead",
    int,
    "BYTES",
    f"Compressed headers of a packet on the radio link.  [default: {PACKET_OVERHEAD}]",
)
@option(
    "--block-overhead",
    int,
    "BYTES",
    f"Header within each 80-byte radio block.  [default: {BLOCK_OVERHEAD}]",
)
@option("--pattern", INPUT, "FILE", "Lose by a text file with one 0 or 1 a packet.")
@option("--lost-char", click.Choice("01"), None, "What marks a loss in a pattern.  [default: 1]")
@option("--offset", int, "N", "Start at character N of a pattern or byte N of a trace; both wrap.")
@option("--drop-frames", FRAMES, None, "Lose whole pictures, from 0 in display order: 10,30-35.")
@option("--fec", _CODE, None, "Reed-Solomon within a packet: N bytes for each K.")
@option("--packet-fec", _CODE, None, "Reed-Solomon across packets: N packets for each K.")
@option("--protect", _SELECTION, None, "What gets the FEC.  [default: all]")
@option("--only", _SELECTION, None, "What can be lost.  [default: all]")
@click.option("--spare-first", is_flag=True, help="Let the first picture arrive whole.")
@option("--seed", int, "N", "The seed of a random model.  [default: 0]")
@option("--save-pattern", OUTPUT, "FILE", "Write what was lost in the end, for --pattern.")
@capture_options
def main(source: str, output: str, capture: CaptureOptions, **values: Any) -> Summary:
    """Send a .vts or H.264 stream through a lossy network.

    A lost packet stays in the output as a header with no payload. Parameter sets always arrive.
    """
    options = ChannelOptions(**{name: value for name, value in values.items() if value is not None})
    if given("seed") and options.model not in RANDOM_MODELS:
        _LOG.warning("--seed has no effect, since nothing in this channel is random")
    with closing(send(read_stream(source, **capture), options)) as arrived:
        write_stream(stream_progress(arrived), output)
    return Summary(_line(arrived.report, options), arrived.report)


def _line(report: Mapping[str, Any], options: ChannelOptions) -> str:
    packets = plural(report["packets"], "packet")
    line = f"lost {report['packets_lost']:,} of {packets} ({report['loss_rate']:.2%})"
    if report["packets_lost"]:
        line += f", mean burst {report['mean_burst']:.2f}"
    if options.fec or options.packet_fec:
        line += f", FEC recovered {report['packets_recovered']:,}"
    line += f", {report['channel_kbps']:,.1f} kbit/s"
    if model := report["model"]:
        line += f"; {model['unit']}s hit: {100 * report['realised']['loss_rate']:.3g}%"
        line += f", against {100 * model['loss_rate']:.3g}% in the "
        if "p" in model:
            line += f"model (p {model['p']:.3g}, r {model['r']:.3g})"
        else:
            line += "synthetic trace" if options.wcdma else "file"
    return line
