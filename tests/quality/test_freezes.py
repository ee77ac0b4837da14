from fractions import Fraction

import numpy as np
import pytest

from tests.support.clips import moving_clip
from vtools import Video, VideoFormat, compare, summarise

CLIP = moving_clip(32, 24, 90)


def freezes(reference, decoded, fps=30):
    format = VideoFormat(32, 24, Fraction(fps))
    score = summarise(compare(Video(format, iter(reference)), Video(format, iter(decoded))))
    assert score.freezes == len(score.frozen_frames)
    frames = sum(last + 1 - first for first, last in score.frozen_frames)
    assert score.frozen_seconds == pytest.approx(frames / fps, abs=1e-6)
    return list(score.frozen_frames)


def shown_for(gaps):
    """The clip with its first pictures shown for so many frames each."""
    frames = []
    for gap in gaps:
        frames += [CLIP[len(frames)]] * gap
    return frames + CLIP[len(frames) :]


@pytest.mark.parametrize(("fps", "shortest"), [(10, 3), (15, 4), (20, 4), (30, 6), (60, 10)])
def test_webrtcs_threshold(fps, shortest):
    assert freezes(CLIP, shown_for([1, 1, shortest - 1]), fps) == []
    assert freezes(CLIP, shown_for([1, 1, shortest]), fps) == [(2, 1 + shortest)]


def test_the_threshold_follows_the_frame_rate_that_is_shown():
    assert freezes(CLIP, shown_for([8] * 11)) == []
    assert freezes(CLIP, shown_for([4] * 5 + [8] + [4] * 5 + [16])) == [(48, 63)]


def test_a_video_that_is_mostly_frozen():
    assert freezes(CLIP, shown_for([30, 30, 1, 29])) == [(0, 29), (30, 59), (61, 89)]
    assert freezes(CLIP, shown_for([90])) == [(0, 89)]


def test_a_still_scene_is_no_freeze_even_with_noise():
    rng, still = np.random.default_rng(0), CLIP[0]
    noisy = [
        still._replace(y=(still.y + rng.normal(0, 4, (24, 32))).astype(np.uint8)) for _ in CLIP
    ]
    assert freezes(noisy, [still] * 90) == []


def test_a_slide_is_frozen_only_from_when_it_should_have_changed():
    slides = [CLIP[0]] * 30 + [CLIP[9]] * 30
    assert freezes(slides, [CLIP[0]] * 31 + [CLIP[9]] * 29) == []
    assert freezes(slides, [CLIP[0]] * 40 + [CLIP[9]] * 20) == [(29, 39)]
