"""The second half of each picture's decoding, run beside the parsing of the next."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vtools.codec import DecodedPicture, LossAccount
from vtools.h264.decoder.access_units import AccessUnit, Decoded
from vtools.h264.decoder.extension import Extension
from vtools.h264.decoder.slice_data import PictureDecoder
from vtools.h264.picture import Picture
from vtools.h264.syntax.sps import Sps
from vtools.threads import executor
from vtools.video.frame import Frame, Mask

_Paths = Mapping[str, int]
_Finished = tuple[DecodedPicture, _Paths]
_Conceal = Callable[[Picture], _Paths]
Judge = Callable[[Picture, Picture | None, bool, bool], bool]
"""`Exactness.add`."""


class Job(NamedTuple):
    unit: AccessUnit
    sps: Sps
    picture: Picture
    decoder: PictureDecoder
    lost: Mask
    reads: list[Picture]
    """The pictures that it may predict or conceal from."""


@dataclass
class _Running:
    job: Job
    damaged: bool
    reconstructed: Future[None]
    finished: Future[_Finished] | None = None
    """None while it waits to be concealed."""
    lent_early: bool = False
    """Whether direct prediction has read its vectors meanwhile."""


class Finisher:
    """One thread that takes jobs in order, so that each finds its references complete.

    A damaged picture waits with its concealment until the next is parsed, whose vectors help.
    """

    def __init__(
        self, extension: Extension, conceal: _Conceal, losses: LossAccount, judge: Judge | None
    ) -> None:
        self._extension, self._conceal, self._losses = extension, conceal, losses
        self._judge = judge
        self._thread = executor("decoder", 1)
        self._running: _Running | None = None

    @property
    def pictures_in_use(self) -> list[Picture]:
        if self._running is None:
            return []
        job = self._running.job
        return [job.picture, *job.reads]

    def submit(self, job: Job) -> Iterator[AccessUnit]:
        """Queue a job, and yield the unit of the one before it."""
        if self._running:
            self._release(self._running, successor=job.picture)
        running = _Running(job, bool(job.lost.any()), self._thread.submit(self._reconstruct, job))
        if not running.damaged:
            self._release(running)
        yield from self.drain()
        self._running = running

    def drain(self) -> Iterator[AccessUnit]:
        if self._running:
            running, self._running = self._running, None
            job = running.job
            shown, paths = self._release(running).result()
            self._losses.add_picture(job.unit.frame, job.lost, paths)
            job.unit.decoded[self._extension.layer] = Decoded(job.picture, shown)
            yield job.unit

    def complete_references(self) -> None:
        """Wait until all pictures so far have their final samples."""
        if self._running:
            self._release(self._running).result()

    def lend_vectors(self, picture: Picture) -> None:
        """Let direct prediction read a picture's vectors. Those to be concealed may be missing."""
        running = self._running
        if running and running.damaged and running.job.picture is picture:
            (running.finished or running.reconstructed).result()
            running.lent_early = running.finished is None

    def complete_lent_vectors(self, successor: Picture) -> bool:
        """Conceal with the help of the picture that borrowed them, which must then parse again."""
        if not (self._running and self._running.lent_early):
            return False
        self._release(self._running, successor).result()
        return True

    def _release(self, running: _Running, successor: Picture | None = None) -> Future[_Finished]:
        if running.finished is None:
            picture = running.job.picture
            if successor and successor.y.shape == picture.y.shape:
                picture.successor = successor
            running.finished = self._thread.submit(self._finish, running)
        return running.finished

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _reconstruct(self, job: Job) -> None:
        self._extension.before_reconstruction(job.unit, job.picture)
        job.decoder.reconstruct()

    def _finish(self, running: _Running) -> _Finished:
        running.reconstructed.result()  # it has run, but may have failed
        unit, picture = running.job.unit, running.job.picture
        paths = self._conceal(picture) if running.damaged else {}
        exact = True
        if self._judge:
            below = unit.decoded[max(unit.decoded)].picture if unit.decoded else None
            unrefined = self._extension.lacks_refinement(unit)
            exact = self._judge(picture, below, unit.temporal == 0, unrefined)
        picture.references, picture.colocated = [], []
        self._extension.before_reference(unit, picture)
        picture.lower_layer = picture.other_view = picture.successor = None
        picture.extend_borders()
        return _shown(running, exact), paths  # copied while the samples are in the cache


def _shown(running: _Running, exact: bool) -> DecodedPicture:
    """A copy, because the picture will be used again while the caller may still hold the frame."""
    job, picture = running.job, running.job.picture
    left, top, width, height = job.sps.crop
    luma = np.s_[top : top + height, left : left + width]
    chroma = np.s_[top // 2 : (top + height) // 2, left // 2 : (left + width) // 2]
    samples = Frame(picture.y[luma].copy(), picture.u[chroma].copy(), picture.v[chroma].copy())
    concealed = job.lost.repeat(8, 1).repeat(8, 0)[chroma] if running.damaged else None
    return DecodedPicture(job.unit.frame, job.unit.gop_start, samples, concealed, exact)
