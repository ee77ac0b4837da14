"""The count of threads, and the executors that keep to it."""

import threading

import pytest

import vtools
from tests.support.clips import moving_clip, y4m_bytes
from vtools import threads
from vtools.threads import executor, thread_count, using_threads


def test_one_thread_starts_no_other():
    with using_threads(1), executor("test", 4) as pool:
        assert pool.submit(threading.get_ident).result() == threading.get_ident()
        assert isinstance(pool.submit(divmod, 1, 0).exception(), ZeroDivisionError)


@pytest.mark.parametrize(("workers", "expected"), [(None, 3), (2, 2), (9, 4)])
def test_a_pool_has_as_many_threads_as_it_may(workers, expected):
    together = threading.Barrier(expected, timeout=30)

    def meet(_):
        together.wait()
        return threading.get_ident()

    with using_threads(4), executor("test", workers) as pool:
        assert len(set(pool.map(meet, range(4 * expected)))) == expected


def test_the_count_returns_to_the_cores():
    with using_threads(7):
        assert thread_count() == 7
    assert thread_count() == threads.cores()


@pytest.mark.parametrize("count", [0, -1, 1.5, 257, "2"])
def test_a_bad_count_is_refused(count):
    with pytest.raises(vtools.OptionError, match="from 1 to 256"):
        vtools.set_threads(count)


@pytest.mark.parametrize(("quota", "expected"), [("150000 100000", 2), ("max 100000", 8)])
def test_a_containers_quota_counts(quota, expected, tmp_path, monkeypatch):
    (tmp_path / "cpu.max").write_text(quota)
    monkeypatch.setattr(threads, "_CPU_QUOTA", tmp_path / "cpu.max")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    assert threads.cores.__wrapped__() == expected


def test_ffmpeg_reads_and_writes_the_same_with_any_count(tmp_path):
    source, movie = tmp_path / "clip.y4m", tmp_path / "clip.mp4"
    source.write_bytes(y4m_bytes(moving_clip(176, 144, 12)))
    vtools.write_video(vtools.read_video(source), movie)
    data = bytearray(movie.read_bytes())
    for place in range(len(data) // 3, 3 * len(data) // 4, len(data) // 20):
        data[place] ^= 0xFF
    movie.write_bytes(data)

    def copied(count):
        with using_threads(count):
            vtools.write_video(vtools.read_video(movie, scale=(352, 288)), tmp_path / "copy.mkv")
        return (tmp_path / "copy.mkv").read_bytes()

    assert copied(1) == copied(2) == copied(16)
