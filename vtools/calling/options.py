"""What a call adds to the options of its encoder and its channel."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any

from vtools.calling.control import check_name
from vtools.calling.feedback import Feedback
from vtools.checks import Checked, flag
from vtools.coding.options import EncodeOptions
from vtools.errors import OptionError

FEEDBACKS = ("none", "keyframe", "reference")


@dataclass(frozen=True, kw_only=True)
class CallOptions(Checked):
    feedback: Annotated[str, FEEDBACKS] = "none"
    rate_control: str | Callable[[Feedback], float] = "fixed"
    """`fixed`, `nada`, `file.py:function`, or the function itself."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.rate_control, str):
            check_name(self.rate_control)

    @property
    def adapts(self) -> bool:
        return self.rate_control != "fixed"

    def for_encoder(self, options: EncodeOptions) -> EncodeOptions:
        """The encoder's options as a call needs them."""
        if options.codec != "h264":
            raise cannot_apply("codec", f" {options.codec}")
        if "low_delay" not in options.kind.options:
            raise cannot_apply(
                next(name for name in options.given if name in options.kind.chosen_by)
            )
        if self.adapts and not options.bitrate:
            raise OptionError("--rate-control needs a rate to start from; give --bitrate")
        options = replace(options, low_delay=True)
        return options.with_feedback() if self.feedback == "reference" else options

    def history(self) -> dict[str, Any]:
        """A function of the user's is named without its file."""
        control = self.rate_control
        name = control if isinstance(control, str) else getattr(control, "__name__", "own")
        return {"feedback": self.feedback, "rate_control": name.rpartition(":")[2]}


def cannot_apply(name: str, value: str = "") -> OptionError:
    return OptionError(
        f"a call codes one plain H.264 picture at a time, so {flag(name)}{value} cannot apply; "
        "leave it out, or use vt-encode | vt-channel"
    )
