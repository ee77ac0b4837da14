"""The options of a channel, and its summary, as vt-channel and vt-call share them."""

import logging
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import click

from vtools.channel.fading import PRESETS
from vtools.channel.options import (
    RADIO_OVERHEAD,
    RANDOM_MODELS,
    RTP_OVERHEAD,
    SELECTIONS,
    ChannelOptions,
    parse_chances,
    parse_code,
    parse_queue,
)
from vtools.channel.radio import BLOCK_OVERHEAD
from vtools.cli.base import heading
from vtools.cli.options import (
    DURATION,
    FRAMES,
    INPUT,
    OUTPUT,
    PROBABILITY,
    RATE,
    RATE_OR_INPUT,
    Command,
    Parsed,
    given,
    option,
)
from vtools.units import parse_probability, plural

_LOG = logging.getLogger(__name__)

# A bare 1 stays an int, which tells it from 100%: it is more likely to be a slip for 1%.
_LOSS = Parsed("p", lambda text: 1 if text.strip() == "1" else parse_probability(text))
_CHANCES = Parsed("p,r[,bad[,good]]", parse_chances)
_CODE = Parsed("n,k", parse_code)
_QUEUE = Parsed("duration|bytes", parse_queue)
_SELECTION = click.Choice(list(SELECTIONS))
_PRESETS = ", ".join(f"{name} ({preset.block_loss_rate:.2%})" for name, preset in PRESETS.items())

_OPTIONS = (
    heading("Loss models (at most one)"),
    option("--loss", _LOSS, None, "Lose this share of the datagrams: 0.05, 5% or 5e-2."),
    option("--symbol-error", PROBABILITY, None, "Damage this share of the bytes."),
    option(
        "--burst", float, "L", "Do either in bursts of mean length L.  [default: independently]"
    ),
    option(
        "--gilbert",
        _CHANCES,
        None,
        "Gilbert-Elliott loss, in netem's order: the chances of good to bad, of bad to good, "
        "and of a loss in the bad (1) and the good state (0).",
    ),
    option("--symbol-gilbert", _CHANCES, None, "The same over bytes."),
    option(
        "--wcdma",
        click.Choice(list(PRESETS)),
        "PRESET",
        f"A radio link with a synthetic fading trace. The presets, with block loss: {_PRESETS}.",
    ),
    option("--bit-trace", INPUT, "FILE", "The same link with a file of packed bits, 1 = error."),
    option("--bearer", RATE, None, "That file's bit rate.  [default: from its name, else 64k]"),
    option(
        "--block-overhead",
        int,
        "BYTES",
        f"Header within each 80-byte radio block.  [default: {BLOCK_OVERHEAD}]",
    ),
    option("--pattern", INPUT, "FILE", "Lose by a text file with one 0 or 1 a datagram."),
    option(
        "--lost-char", click.Choice("01"), None, "What marks a loss in a pattern.  [default: 1]"
    ),
    option(
        "--offset", int, "N", "Start at character N of a pattern or byte N of a trace; both wrap."
    ),
    option("--seed", int, "N", "The seed of a random model, and of the jitter.  [default: 0]"),
    heading("What is exposed"),
    option(
        "--drop-frames", FRAMES, None, "Lose whole pictures, from 0 in display order: 10,30-35."
    ),
    option("--only", _SELECTION, None, "What can be lost.  [default: all]"),
    click.option("--spare-first", is_flag=True, help="Let the first picture arrive whole."),
    heading("Datagrams"),
    option(
        "--mtu",
        int,
        "BYTES",
        "Cut packets into RTP payloads of at most this size.  [default: a packet is a datagram]",
    ),
    option(
        "--packet-overhead",
        int,
        "BYTES",
        f"The headers of each datagram.  [default: {RTP_OVERHEAD} with --mtu, else "
        f"{RADIO_OVERHEAD} on the radio link, else 0]",
    ),
    heading("Time"),
    option("--delay", DURATION, None, "The one-way delay, such as 40ms."),
    option("--jitter", DURATION, None, "Vary it by up to this much either way, keeping the order."),
    option(
        "--capacity",
        RATE_OR_INPUT,
        None,
        "A bottleneck: a rate, a file with lines of `seconds kbit/s`, or a Mahimahi trace.",
    ),
    option("--queue", _QUEUE, None, "Its drop-tail queue: 200ms, or 30kB.  [default: no limit]"),
    option("--deadline", DURATION, None, "Lose what is not there this long after it was ready."),
    heading("Protection"),
    option("--fec", _CODE, None, "Reed-Solomon within a datagram: N bytes for each K."),
    option("--packet-fec", _CODE, None, "Reed-Solomon across datagrams: N for each K."),
    option(
        "--frame-fec", PROBABILITY, "SHARE", "The same within each picture: 20% more datagrams."
    ),
    option("--protect", _SELECTION, None, "What gets the FEC.  [default: all]"),
    click.option("--nack", is_flag=True, help="Resend what is missed, while the deadline allows."),
    heading("Records of the run"),
    option("--save-pattern", OUTPUT, "FILE", "Write what was lost in the end, for --pattern."),
    option("--log", OUTPUT, "FILE", "Write a CSV row for each datagram: sent, arrived, fate."),
)


def channel_options(command: Command) -> Command:
    for add in reversed(_OPTIONS):
        add(command)
    return command


def take_channel_options(values: dict[str, Any]) -> ChannelOptions:
    """Take the channel's out of a command's values."""
    options = ChannelOptions(
        **{each.name: values.pop(each.name) for each in fields(ChannelOptions)}
    )
    if given("seed") and options.model not in RANDOM_MODELS and not options.jitter:
        _LOG.warning("--seed has no effect, since nothing in this channel is random")
    if options.loss == 1 and isinstance(options.loss, int):
        _LOG.warning("--loss 1 loses everything; for one in a hundred, write 1%")
    return options


def channel_line(report: Mapping[str, Any], options: ChannelOptions) -> str:
    packets = plural(report["packets"], "packet")
    line = f"lost {report['packets_lost']:,} of {packets} ({report['loss_rate']:.2%})"
    if report["packets_lost"]:
        line += f", mean burst {report['mean_burst']:.2f}"
    if report["packets_cut"]:
        line += f", cut {report['packets_cut']:,}"
    if options.has_fec:
        line += f", FEC recovered {report['packets_recovered']:,}"
    if options.packet_fec and (wait := report["fec_delay_ms"]["max"]):
        line += f" and waits up to {wait:,.0f} ms"
    line += f", {report['channel_kbps']:,.1f} kbit/s"
    if options.mtu or options.timed:
        line += f"; {_datagrams(report)}"
    if options.timed:
        line += _delays(report, options)
    if model := report["model"]:
        unit = "datagram" if options.mtu and model["unit"] == "packet" else model["unit"]
        line += f"; {unit}s hit: {100 * report['realised']['loss_rate']:.3g}%"
        line += f", against {100 * model['loss_rate']:.3g}% in the "
        if "p" in model:
            line += f"model (p {model['p']:.3g}, r {model['r']:.3g})"
        else:
            line += "synthetic trace" if options.wcdma else "file"
    return line


def _datagrams(report: Mapping[str, Any]) -> str:
    counts = (
        (what, report.get(f"datagrams_{what}")) for what in ("lost", "dropped", "late", "resent")
    )
    parts = [f"{count:,} {what}" for what, count in counts if count]
    return ", ".join([plural(report["datagrams"], "datagram"), *parts])


def _delays(report: Mapping[str, Any], options: ChannelOptions) -> str:
    text, delay = "", report["frame_delay_ms"]
    if delay["max"] is not None:
        text += f"; pictures take {delay['median']:,.0f} ms, and at most {delay['max']:,.0f}"
    if options.capacity is not None and options.queue is None:
        text += f"; the queue has no limit, and grew to {report['queue_max_bytes']:,} bytes"
    return text
