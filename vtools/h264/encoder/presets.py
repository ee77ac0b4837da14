"""What --preset means. `Preset` explains each figure."""

from vtools.coding.options import EncodeOptions
from vtools.h264.encoder.state import Preset

_NEVER = 1 << 24
_COLUMNS = "fast", "medium", "slow"
_PLAIN: dict[str, tuple[float, float, float]] = {
    "early_skip_bits": (40, 40, 6),
    "skip_bits": (100, 55, 6),
    "reference_margin": (1.0, 1.05, 1.4),
    "lambda_motion_scale": (1.0, 1.0, 1.0),
    "wide_search_bits": (_NEVER, _NEVER, _NEVER),
    "split_bits": (150, 125, 15),
    "split_margin": (0.95, 1.03, 1.5),
    "split_reference_margin": (1.0, 1.15, 2.0),
    "trial_margin": (1.0, 1.04, 1.4),
    "intra_margin": (1.2, 1.8, 3.0),
    "intra_trials": (1, 3, 9),
    "rd_refine_rounds": (0, 0, 2),
    "rd_refine_points": (8, 8, 8),
    "bidir_iterations": (1, 2, 4),
    "trellis": (False, True, True),
    "both_transforms": (False, False, True),
}
# In a hierarchy, references are far away, and a bit of the upper layers is worth much more error,
# so the limits in bits must be lower. The High profile has the time for the same.
_FURTHER = _PLAIN | {
    "early_skip_bits": (40, 20, 6),
    "skip_bits": (50, 25, 6),
    "lambda_motion_scale": (1.3, 1.3, 1.2),
    "wide_search_bits": (200, 80, 30),
    "split_bits": (90, 45, 15),
    "split_margin": (0.95, 1.1, 1.5),
    "rd_refine_rounds": (0, 1, 2),
    "rd_refine_points": (8, 4, 8),
}


def preset_of(options: EncodeOptions) -> Preset:
    rows = _FURTHER if options.high or options.gop_size > 1 else _PLAIN
    return _column(rows, options.preset)


def _column(rows: dict[str, tuple[float, float, float]], name: str) -> Preset:
    return Preset(**{field: row[_COLUMNS.index(name)] for field, row in rows.items()})


PRESET_TABLE = {name: _column(_PLAIN, name) for name in _COLUMNS}
