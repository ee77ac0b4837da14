"""vt-call: an encoder and a channel, with a way back from the receiver."""

import pickle
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from copy import copy
from typing import IO, Any

from vtools.calling.call import RunningCall, call
from vtools.calling.options import FEEDBACKS, CallOptions, cannot_apply
from vtools.channel.options import ChannelOptions
from vtools.cli import encode
from vtools.cli.base import Summary, heading, tool
from vtools.cli.channel_options import channel_line, channel_options, take_channel_options
from vtools.cli.input_options import ClipOptions, clip_options
from vtools.cli.messages import progress
from vtools.cli.options import OUTPUT, Command, given, input_argument, option, output_option
from vtools.coding.options import EncodeOptions
from vtools.coding.table import CODECS
from vtools.container.records import Record
from vtools.files import open_output
from vtools.foreign.save import format_for, write_stream
from vtools.units import plural
from vtools.video.images import check_spared
from vtools.video.read import read_video
from vtools.video.write import video_writer

_LOW_DELAY_KINDS = [row for row in CODECS if row.name == "h264" and "low_delay" in row.options]
_USABLE = {"recon", "threads", *(name for row in _LOW_DELAY_KINDS for name in row.options)}
_TAKEN = {
    "source",
    "output",
    "report",
    "quiet",
    "version",
    "spare_first",
    *ClipOptions.__annotations__,
}


def _encoder_options(command: Command) -> Command:
    """Add vt-encode's. What a call cannot use stays out of --help, and is refused by name."""
    for parameter in map(copy, reversed(encode.main.params)):
        if parameter.name not in _TAKEN:
            hidden = parameter.name not in _USABLE or parameter.name == "low_delay"
            vars(parameter).update(hidden=hidden, heading="The encoder")
            vars(command).setdefault("__click_params__", []).append(parameter)
    return command


@tool(
    "vt-call",
    examples="""
    vt-call clip.mp4 --bitrate 600k --mtu 1200 --loss 3% --delay 40ms --deadline 100ms \\
        --feedback reference | vt-decode | vt-psnr clip.mp4
    vt-call clip.mp4 --bitrate 1M --mtu 1200 --capacity lte.up --delay 30ms --deadline 150ms \\
        --feedback reference --rate-control nada --plot call.png -o call.vts
    vt-call clip.mp4 --bitrate 300k --capacity 1M --rate-control mine.py:control -o call.vts
    """,
)
@input_argument
@output_option
@heading("The call")
@option(
    "--feedback",
    FEEDBACKS,
    None,
    "After a loss: nothing; an IDR picture; prediction from what is known to have arrived.",
    default=CallOptions.feedback,
)
@option(
    "--rate-control",
    str,
    "NAME",
    "fixed, nada or file.py:function. --bitrate is its start, and --max-bitrate its ceiling.",
    default=CallOptions.rate_control,
)
@option("--sent", OUTPUT, "FILE", "Write the stream as it was sent.")
@option("--plot", OUTPUT, "FILE", "Draw capacity, rate and delay over time: .png, .svg or .pdf.")
@heading("The source")
@clip_options
@_encoder_options
@channel_options
def main(source: str, output: str, clip: ClipOptions, **values: Any) -> Summary:
    """Simulate a video call: vt-encode --low-delay | vt-channel, with a way back.

    The encoder hears from the receiver one --delay late, repairs what was lost, and can follow the
    network's rate. The output is the stream as it arrived.
    """
    own = {name: values.pop(name) for name in ("feedback", "rate_control")}
    sent, plot, recon = (values.pop(name) for name in ("sent", "plot", "recon"))
    channel = take_channel_options(values)
    coding = CallOptions(**own).for_encoder(_encode_options(values, channel))
    with ExitStack() as stack:
        if recon:
            check_spared(source, recon)
        video = read_video(source, **clip)
        encode.hint_at_units(coding, video.format)
        video.frames = progress(video.frames, video.frame_count)
        write_recon = stack.enter_context(video_writer(recon, video.format)) if recon else None
        spool = _Spool(sent, stack) if sent else None
        tap = spool.add if spool else None
        running = call(video, coding, channel, **own, sent=tap, recon=write_recon)
        stack.enter_context(closing(running))
        endings = [spool.write] if spool else []
        if plot:
            from vtools.calling.plot import CallPlot

            endings.append(CallPlot(plot, stack, running, video.format.fps, channel.deadline).draw)
        write_stream(_then(running, endings), output)
    return Summary(_line(running.report, channel), running.report)


def _encode_options(values: Mapping[str, Any], channel: ChannelOptions) -> EncodeOptions:
    for name in filter(given, sorted(values.keys() - _USABLE - {"codec"})):
        raise cannot_apply(name)
    if values["codec"] != "h264":
        raise cannot_apply("codec", f" {values['codec']}")
    spared = channel.spare_first and bool(values["expect_loss"])
    return EncodeOptions(
        **{name: values[name] for name in filter(given, values)}, spare_first=spared
    )


class _Spool:
    """Keeps records on disk until the call ends, as the writers ask for theirs one by one."""

    def __init__(self, target: str, stack: ExitStack) -> None:
        self._format = format_for(target)
        self._target = stack.enter_context(open_output(target))
        self._file: IO[bytes] = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115

    def add(self, record: Record) -> None:
        pickle.dump(record, self._file)

    def write(self) -> None:
        write_stream(self._records(), self._target, self._format)

    def _records(self) -> Iterator[Record]:
        self._file.seek(0)
        with suppress(EOFError):
            while True:
                yield pickle.load(self._file)


def _then(running: RunningCall, endings: list[Callable[[], None]]) -> Iterator[Record]:
    """The other outputs are finished first, so that a failure there leaves no stream behind."""
    yield from running
    for finish in endings:
        finish()


def _line(report: Mapping[str, Any], channel: ChannelOptions) -> str:
    parts = [plural(report["frames"], "frame")]
    if report["frames_skipped"]:
        parts.append(f"{report['frames_skipped']:,} skipped")
    if report["options"]["feedback"] != "none":
        parts.append(plural(report["repairs"], "repair"))
    if "capacity_used" in report:
        parts.append(f"{report['capacity_used']:.0%} of the capacity used")
    return f"{', '.join(parts)}; {channel_line(report, channel)}"
