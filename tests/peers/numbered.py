"""Clips whose frames carry their own numbers, and streams of them."""

import numpy as np

import vtools
from tests.support.clips import moving_clip

FORMAT = vtools.VideoFormat(96, 64)


def numbered_clip(frames=24):
    """A moving texture under a row of six black or white squares, which count in binary."""
    clip = moving_clip(FORMAT.width, FORMAT.height, frames)
    for number, frame in enumerate(clip):
        frame.y[:16] = np.repeat([235 if number >> bit & 1 else 16 for bit in range(6)], 16)
    return clip


def number_of(frame):
    squares = frame.y[:16].reshape(16, 6, 16).mean(axis=(0, 2))
    return sum(int(square > 128) << bit for bit, square in enumerate(squares))


def without(records, frames):
    """The stream with every packet of these frames lost."""
    return [
        each.as_lost() if isinstance(each, vtools.Packet) and each.frame in frames else each
        for each in records
    ]
