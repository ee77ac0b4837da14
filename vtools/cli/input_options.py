"""The options that say how a clip or a capture is read, so that every tool reads them alike."""

from fractions import Fraction
from functools import wraps
from typing import Any, TypedDict

import click

from vtools.cli.options import FPS, INPUT, SIZE, Command, Decorator


class ClipOptions(TypedDict):
    """Keyword arguments for `read_video`."""

    size: tuple[int, int] | None
    fps: Fraction | None
    frames: int | None
    step: int
    scale: tuple[int, int] | None


class CaptureOptions(TypedDict):
    """Keyword arguments for `read_stream`."""

    flow: str | None
    sdp: str | None


def gathered(argument: str, keys: type, *options: Decorator) -> Decorator:
    """A decorator that adds the options to a command, which gets them as one argument."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def gathering(**values: Any) -> Any:
            group = {name: values.pop(name) for name in keys.__annotations__}
            return command(**{argument: group}, **values)

        for add in reversed(options):
            add(gathering)
        return gathering

    return decorate


_COUNT = click.IntRange(min=1)
clip_options = gathered(
    "clip",
    ClipOptions,
    click.option("--size", type=SIZE, help="Size of raw YUV, if its name does not say."),
    click.option("--fps", type=FPS, help="Frame rate of the source; no frame is dropped or added."),
    click.option("--frames", metavar="N", type=_COUNT, help="Stop after N frames have been kept."),
    click.option("--step", metavar="N", type=_COUNT, default=1, help="Keep every Nth frame."),
    click.option("--scale", type=SIZE, help="Resize the source, as in 352x288 or cif."),
)
capture_options = gathered(
    "capture",
    CaptureOptions,
    click.option("--flow", metavar="N", help="A pcap's flow: its number, UDP port or 0xSSRC."),
    click.option("--sdp", metavar="FILE", type=INPUT, help="Parameter sets that a pcap lacks."),
)
