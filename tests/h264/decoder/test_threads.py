"""The frames are the same for any number of threads, however they are scheduled."""

import sys

import pytest

import vtools
from tests.support.clips import raw_bytes
from tests.support.ffmpeg import ffmpeg_decode
from tests.support.h264 import records_of, x264_stream
from vtools.threads import using_threads

STREAM = "bframes=5:ref=4:keyint=25:weightp=2:direct=temporal", 60, "high", (200, 118)


@pytest.fixture(autouse=True)
def hasty_switching():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


def outputs(records):
    for count in 1, 2, 3, 32, 32, 32:
        with using_threads(count):
            yield raw_bytes(vtools.decode(records))


def test_a_whole_stream():
    annexb = x264_stream(*STREAM)
    assert set(outputs(records_of(annexb))) == {ffmpeg_decode(annexb)}


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_stream(seed):
    channel = vtools.ChannelOptions(mtu=100, loss=0.03, seed=seed)
    assert len(set(outputs(list(vtools.send(records_of(x264_stream(*STREAM)), channel))))) == 1
