"""What a report can rank methods by. Each is a column of the results."""

from typing import NamedTuple


class Measure(NamedTuple):
    key: str
    name: str
    unit: str = ""
    decimals: int = 2
    sign: int = 1
    """-1 where less is better."""
    needs: str | None = None
    """The option of vt-psnr that measures it."""
    by_frame: bool = False
    """Whether it is the mean of a score that each frame has."""

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def heading(self) -> str:
        return self.name[0].upper() + self.name[1:]

    @property
    def is_quality(self) -> bool:
        """Whether it rises with the rate, and has a value without loss."""
        return self.sign > 0

    def with_unit(self, number: str) -> str:
        return f"{number} {self.unit}".rstrip()


PSNR = Measure("psnr_y", "PSNR", "dB", by_frame=True)
MEASURES = {
    measure.key: measure
    for measure in (
        PSNR,
        Measure("psnr_y_global", "global PSNR", "dB"),
        Measure("psnr_y_p5", "5th percentile of PSNR", "dB"),
        Measure("psnr_y_min", "PSNR of the worst frame", "dB"),
        Measure("ssim_y", "SSIM", decimals=4, needs="ssim", by_frame=True),
        Measure("vmaf", "VMAF", needs="vmaf", by_frame=True),
        Measure("freezes", "number of freezes", sign=-1),
        Measure("frozen_seconds", "frozen time", "s", sign=-1),
        Measure("frame_delay_median_ms", "median delay", "ms", 1, -1),
        Measure("frame_delay_p95_ms", "95th percentile of delay", "ms", 1, -1),
        Measure("frame_delay_max_ms", "longest delay", "ms", 1, -1),
    )
}
SHORT_NAMES = {"psnr": "psnr_y", "ssim": "ssim_y", "delay": "frame_delay_p95_ms"}
USUAL = ("psnr_y", "ssim_y", "vmaf", "frozen_seconds", "frame_delay_p95_ms")
"""Reported wherever the runs have them, unless the experiment chooses."""
