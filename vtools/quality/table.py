"""Scores as CSV, a row a frame."""

from collections.abc import Iterator
from contextlib import contextmanager

from vtools.files import Location, open_output
from vtools.quality.compare import FrameScore, ScoreSink

_COLUMNS = "frame", "psnr_y", "psnr_u", "psnr_v", "mse_y", "mse_u", "mse_v", "ssim_y", "vmaf"


@contextmanager
def csv_writer(target: Location) -> Iterator[ScoreSink]:
    """Write each score as it comes. The columns are the fields that were measured."""
    with open_output(target, terminal_ok=True) as file:

        def write(score: FrameScore) -> None:
            row = {key: value for key in _COLUMNS if (value := getattr(score, key)) is not None}
            if score.frame == 0:
                file.write(f"{','.join(row)}\n".encode())
            file.write(f"{','.join(str(round(value, 6)) for value in row.values())}\n".encode())

        yield write
