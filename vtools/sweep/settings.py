"""The tables of an experiment that set the commands' options, checked key by key."""

import difflib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from vtools.errors import OptionError
from vtools.sweep import commands
from vtools.sweep.commands import STAGES

Value = str | int | float | bool
"""An option's value as the experiment gives it. False leaves the option out."""

MAX_RUNS = 200_000


@dataclass(frozen=True)
class Settings:
    """What an experiment says about one stage, or about one variant of it."""

    options: Mapping[str, tuple[Value, ...]] = field(default_factory=dict)
    variants: Mapping[str, "Settings"] = field(default_factory=dict)
    later: Mapping[str, "Settings"] = field(default_factory=dict)
    """What a variant changes in the stages after its own."""

    def under(self, other: "Settings") -> "Settings":
        """A copy with the settings of `other` laid over it."""
        return Settings(
            {**self.options, **other.options},
            overlay(self.variants, other.variants),
            overlay(self.later, other.later),
        )


def overlay(below: Mapping[str, Settings], above: Mapping[str, Settings]) -> dict[str, Settings]:
    empty = Settings()
    return {key: below.get(key, empty).under(above.get(key, empty)) for key in {**below, **above}}


def option_name(key: str) -> str:
    """`slice-bytes`, from that or from `slice_bytes` or `--slice-bytes`."""
    return key.removeprefix("--").replace("_", "-")


def read_stage(stage: str, table: Any, where: str, *, variant: bool = False) -> Settings:
    """A stage's table, or one of its variants. `where` is its dotted name, for messages."""
    if not isinstance(table, Mapping):
        raise OptionError(f"{where} must be a table; write [{where}], and its options below")
    options: dict[str, tuple[Value, ...]] = {}
    variants, later = {}, {}
    for key, value in table.items():
        name, here = option_name(key), f"{where}.{key}"
        if not isinstance(value, Mapping) or _is_range(value):
            if name in options:
                raise OptionError(f"{where} sets {name} twice; keep one")
            options[name] = _read_option(stage, name, value, here)
        elif not variant:
            variants[key] = read_stage(stage, value, here, variant=True)
        elif key in (following := STAGES[STAGES.index(stage) + 1 :]):
            later[key] = read_stage(key, value, here)
        else:
            hint = suggestion(key, following) or "a variant sets its own options and later stages'"
            raise OptionError(f"{here} names no stage after {stage}; {hint}")
    return Settings(options, variants, later)


def suggestion(word: str, known: Collection[str]) -> str | None:
    close = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.65)
    return f"did you mean {close[0]}?" if close else None


def home_of(name: str) -> str | None:
    """Where to put an option that is in the wrong table."""
    homes = [f"[{stage}]" for stage in STAGES if name in commands.options(stage)]
    if len(homes) > 1 and "[call]" in homes:  # it takes those of two other stages
        homes.remove("[call]")
    return f"it belongs under {' or '.join(homes)}" if homes else None


def _read_option(stage: str, name: str, value: Any, where: str) -> tuple[Value, ...]:
    known = commands.options(stage)
    if name not in known:
        if name in commands.all_options(stage):
            raise OptionError(f"{where} cannot be set, as vt-sweep handles the output; remove it")
        hint = home_of(name) or suggestion(name, known) or f"see vt-{stage} --help"
        raise OptionError(f"{where} is not an option of vt-{stage}; {hint}")
    if isinstance(value, Mapping):
        value = _read_range(value, where)
    value = _plain(value)
    listed = isinstance(value, list | tuple | range)
    if listed and not value:
        raise OptionError(f"{where} is an empty list, so nothing would run; give it a value")
    values: dict[object, Value] = {}
    for item in value if listed else [value]:
        item = _read_value(item, where)
        meaning = _meaning(stage, name, item, where)
        if meaning in values:
            raise OptionError(f"{where} lists {item} twice; keep one")
        values[meaning] = item
    return tuple(values.values())


def _plain(value: Any) -> Any:
    """A numpy number or array as Python's own."""
    return value.tolist() if hasattr(value, "tolist") else value


def _read_value(value: Any, where: str) -> Value:
    value = _plain(value)
    if isinstance(value, list | tuple):  # one value that is itself a list, as for --fec
        return ",".join(str(_read_value(part, where)) for part in value)
    if isinstance(value, str):
        return plain_text(value, where)
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise OptionError(f"{where} cannot be {value}; give a number, true, false or quoted text")


def plain_text(value: Any, where: str) -> str:
    """A string, unless TOML has taken a backslash of a Windows path for an escape."""
    if not isinstance(value, str):
        raise OptionError(f"{where} must be text; put it in quotes")
    if any(character < " " for character in value):
        raise OptionError(f"{where} holds a control character; write paths with /, not \\")
    return value


def _meaning(stage: str, name: str, value: Value, where: str) -> object:
    """What tells a value from the others in its list, once the command's parser has passed it."""
    if value is False:
        return None
    if commands.options(stage)[name].is_flag != (value is True):
        wanted = f"a value; see vt-{stage} --help" if value is True else "true or false, unquoted"
        raise OptionError(f"{where} needs {wanted}")
    try:
        return value is True or repr(commands.parse(stage, name, str(value)))
    except OptionError as error:
        hint = "" if ";" in str(error) else f"; see vt-{stage} --help"
        raise OptionError(f"{where}: {error}{hint}") from None


def _is_range(table: Mapping[str, Any]) -> bool:
    return "from" in table or "to" in table


def _read_range(table: Mapping[str, Any], where: str) -> range:
    first, last, step = map(_plain, (table.get("from"), table.get("to"), table.get("step", 1)))
    whole = type(first) is type(last) is type(step) is int
    known = table.keys() <= {"from", "to", "step"}
    if whole and known and step > 0 and 0 <= (last - first) // step < MAX_RUNS:
        return range(first, last + 1, step)
    raise OptionError(
        f"{where} is not a rising range of at most {MAX_RUNS:,} whole numbers; "
        "write it as { from = 1, to = 10 }, with a step if you like"
    )
