"""Types of option that several commands share.

Give every file name the type INPUT or OUTPUT: that is how a command knows to refuse an output
that would destroy an input. Their values are strings, where `-` is the standard stream.
"""

from collections.abc import Callable
from typing import Any

import click

from vtools import units
from vtools.errors import OptionError
from vtools.threads import using_threads

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

# The checks of existence and permission are left to the opening, whose failure exits with 1.
INPUT = click.Path(readable=False, allow_dash=True)
OUTPUT = click.Path(readable=False, allow_dash=True)


class Parsed(click.ParamType[Any]):
    """An option read by a function that raises OptionError."""

    def __init__(self, name: str, parse: Callable[[str], object]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except OptionError as error:
            self.fail(str(error), param, ctx)


RATE = Parsed("rate", units.parse_rate)
RATE_OR_INPUT = Parsed("rate|file", units.parse_rate_or_name)
DURATION = Parsed("duration", units.parse_duration)
PROBABILITY = Parsed("p", units.parse_probability)
SIZE = Parsed("size", units.parse_size)
FPS = Parsed("fps", units.parse_fps)
FRAMES = Parsed("list", units.parse_frames)

input_argument = click.argument("source", metavar="[INPUT]", type=INPUT, default="-")
output_option = click.option(
    "-o",
    "--output",
    metavar="FILE",
    type=OUTPUT,
    default="-",
    help="Where to write.  [default: standard output]",
)


def _use_threads(context: click.Context, _: click.Parameter, count: int | None) -> None:
    if count is not None:
        context.with_resource(using_threads(count))


threads_option = click.option(
    "--threads",
    metavar="N",
    type=int,
    callback=_use_threads,
    expose_value=False,
    help="The output is the same for any number.  [default: the cores]",
)


def option(name: str, kind: Any, metavar: str | None, help: str, **more: Any) -> Decorator:
    """An option that takes a value. A tuple is a choice among its items."""
    kind = click.Choice(kind) if isinstance(kind, tuple) else kind
    return click.option(name, type=kind, metavar=metavar, help=help, show_default=True, **more)


def file_type(kind: object, value: object) -> object:
    """An option's type, which for one that takes a rate or a file depends on its parsed value."""
    return INPUT if kind is RATE_OR_INPUT and isinstance(value, str) else kind


def given(name: str) -> bool:
    """Whether the running command's parameter was on the command line, rather than defaulted."""
    source = click.get_current_context().get_parameter_source(name)
    return source is click.core.ParameterSource.COMMANDLINE
