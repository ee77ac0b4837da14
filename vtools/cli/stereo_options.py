"""The options that say where a source's second view is."""

from vtools.cli.input_options import ClipOptions
from vtools.cli.options import INPUT, Command, option
from vtools.errors import OptionError
from vtools.video.frame import Video
from vtools.video.read import read_video
from vtools.video.stereo import as_stereo


def stereo_options(command: Command) -> Command:
    packed = "The source holds two views: side by side, or top and bottom; left first."
    option("--stereo", ("sbs", "tab"), None, packed)(command)
    apart = "The right view of a stereo pair; the source is the left."
    return option("--right", INPUT, "FILE", apart)(command)


def read_view(
    source: str, clip: ClipOptions, right: str | None, stereo: str | None, view: str | None
) -> Video:
    """The source as `vt-decode --view` would show it."""
    if right is not None and stereo:
        raise OptionError("--right and --stereo both give the second view; use one of them")
    if right is None and not stereo:
        if view not in (None, "left"):
            raise OptionError(f"--view {view} needs two views; give --right or --stereo")
        return read_video(source, **clip)
    if not view:
        raise OptionError("a stereo source has two views; choose with --view left, right or sbs")
    video = read_video(source, **clip)
    other = None if right is None else read_video(right, **clip)
    return as_stereo(video, other, stereo).view(view)
