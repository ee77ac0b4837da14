"""vt-channel: lose and delay packets as a network would."""

from contextlib import closing
from typing import Any

from vtools.channel.send import send
from vtools.cli.base import Summary, tool
from vtools.cli.channel_options import channel_line, channel_options, take_channel_options
from vtools.cli.input_options import CaptureOptions, capture_options
from vtools.cli.messages import stream_progress
from vtools.cli.options import input_argument, output_option
from vtools.foreign.open import read_stream
from vtools.foreign.save import write_stream


@tool(
    "vt-channel",
    examples="""
    vt-channel clip.vts --mtu 1200 --loss 5% --burst 3 --seed 1 -o lossy.vts
    vt-channel clip.vts --mtu 1200 --loss 5% --delay 40ms --deadline 200ms --nack -o lossy.vts
    vt-channel clip.vts --mtu 1200 --capacity lte.up --deadline 150ms --log log.csv -o late.vts
    vt-channel clip.vts --loss 5% --packet-fec 10,8 --save-pattern lost.txt -o lossy.vts
    vt-channel layers.vts --symbol-error 4e-4 --burst 1.5 --fec 50,40 --protect base -o lossy.vts
    vt-channel clip.264 --pattern trace.txt --offset 2000 --spare-first -o damaged.264
    vt-encode clip.mp4 --bitrate 56k | vt-channel --wcdma 64k-3kph | vt-decode | vt-psnr clip.mp4
    """,
)
@input_argument
@output_option
@capture_options
@channel_options
def main(source: str, output: str, capture: CaptureOptions, **values: Any) -> Summary:
    """Send a .vts or H.264 stream through a network that loses and delays it.

    A packet arrives whole, cut at its first gap, or lost. A lost one stays in the output as a
    header with no payload. Parameter sets always arrive.
    """
    options = take_channel_options(values)
    with closing(send(read_stream(source, **capture), options)) as arrived:
        write_stream(stream_progress(arrived), output)
    return Summary(channel_line(arrived.report, options), arrived.report)
