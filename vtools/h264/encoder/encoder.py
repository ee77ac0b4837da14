"""The coding of a clip: look-ahead, planning, rate control, and the thread that codes the plans."""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from vtools.codec import Encoder, EncoderConfig
from vtools.container.records import Layer, Packet, ParameterSet, Unit
from vtools.h264.encoder.compliance import ComplianceChecker
from vtools.h264.encoder.layer_coder import CodedPicture, LayerCoder
from vtools.h264.encoder.lookahead import Lookahead, SourceFrame
from vtools.h264.encoder.parameter_sets import make_pps, make_sps
from vtools.h264.encoder.plan import Plan, Planner
from vtools.h264.encoder.rate_control import RateWindow, make_rate_control
from vtools.h264.picture import Picture
from vtools.h264.syntax.sps import Sps
from vtools.video.format import VideoFormat
from vtools.video.frame import Frame
from vtools.video.stereo import side_by_side


class CodedLayers(NamedTuple):
    units: list[Unit]
    shown: Sequence[Picture]
    """The reconstruction of each view."""
    beyond_rate: Sequence[Packet] = ()
    """Packets that follow the units, and that --bitrate does not cover."""


class _CodedFrame(NamedTuple):
    number: int
    units: list[Unit]
    reconstruction: Frame | None


class PlannedEncoder(Encoder):
    """Any stream whose layers and views follow one plan. `base` is the SPS of the lowest."""

    def __init__(self, config: EncoderConfig, base: Sps) -> None:
        super().__init__(config)
        options = self.options
        self.header = replace(self.header, temporal_layers=options.gop.bit_length())
        self._lookahead = Lookahead(self.video.width, self.video.height)
        self._planner = Planner(options, -(-self.video.width // 16))
        self._rate = make_rate_control(options, float(self.video.fps))
        self._compliance = ComplianceChecker(base, options)
        self._planned: deque[list[Plan]] = deque()
        self._thread = ThreadPoolExecutor(1, "encoder") if config.threaded else None
        self._running: list[Callable[[], _CodedFrame]] = []

    def _analyse(self, *views: Frame) -> SourceFrame:
        """The frame to plan by, with those of the other layers or views as its `companions`."""
        return self._lookahead.analyse(*views)

    def _revise(self, window: RateWindow) -> RateWindow:
        """The last word on a picture's plan. This runs in the second thread."""
        return window

    @abstractmethod
    def _code_layers(self, plan: Plan, qp: float) -> CodedLayers:
        """Code one frame in every layer. This runs in the second thread."""

    def force_idr(self) -> None:
        self._planner.force_idr()

    def forbid_reference(self, frame: int) -> None:
        self._planner.references.forbid(frame)

    def set_bitrate(self, bitrate: float) -> None:
        self._rate.set_bitrate(bitrate)
        self._compliance.bitrate = None

    def close(self) -> None:
        if self._thread:
            self._thread.shutdown(cancel_futures=True)

    def _code(self, *views: Frame) -> Iterator[list[Unit]]:
        self._planned += self._planner.add(self._analyse(*views))
        while len(self._planned) > self._rate.lookahead:
            yield from self._start_gop(is_last=False)

    def _drain(self) -> Iterator[list[Unit]]:
        self._planned += self._planner.flush()
        while len(self._planned) > self._rate.lookahead:
            yield from self._start_gop(is_last=False)
        while self._planned:
            yield from self._start_gop(is_last=True)
        yield from self._collect()
        self._compliance.report()

    def _start_gop(self, *, is_last: bool) -> Iterator[list[Unit]]:
        """With a thread, one GOP is coded while the caller writes the last and reads the next."""
        gop = self._planned.popleft()
        ahead = [plan for later in self._planned for plan in later]
        jobs = [self._submit(RateWindow(gop, done, ahead, is_last)) for done in range(len(gop))]
        yield from self._collect()
        self._running = jobs
        if not self._thread:
            yield from self._collect()

    def _submit(self, window: RateWindow) -> Callable[[], _CodedFrame]:
        # The very first picture is coded here, so that Ctrl-C can stop the compiler.
        if self._thread and window.plan.source.number:
            return self._thread.submit(self._code_frame, window).result
        coded = self._code_frame(window)
        return lambda: coded

    def _collect(self) -> Iterator[list[Unit]]:
        coded, self._running = [result() for result in self._running], []
        for frame in sorted(coded, key=lambda frame: frame.number):
            if self.recon and frame.reconstruction:
                self.recon(frame.reconstruction)
        if coded:
            yield [unit for frame in coded for unit in frame.units]

    def _code_frame(self, window: RateWindow) -> _CodedFrame:
        window = self._revise(window)
        plan, qp = window.plan, self._rate.choose(window)
        units, shown, beyond_rate = self._code_layers(plan, qp)
        self._rate.update(plan, qp, self._compliance.add(units, beyond_rate) // len(shown))
        views = [_cropped(picture, self.video) for picture in shown if self.recon]
        frame = side_by_side(*views) if len(views) > 1 else next(iter(views), None)
        return _CodedFrame(plan.source.number, [*units, *beyond_rate], frame)


class H264Encoder(PlannedEncoder):
    """One layer. Parameter sets precede every IDR picture."""

    def __init__(self, config: EncoderConfig) -> None:
        self._sps = sps = make_sps(config.video, config.options)
        super().__init__(config, sps)
        self._pps = pps = make_pps(sps, self.options)
        self._parameter_sets = [ParameterSet(sps.to_nal()), ParameterSet(pps.to_nal())]
        self._layer = LayerCoder(sps, pps, self.options)

    def _code_layers(self, plan: Plan, qp: float) -> CodedLayers:
        slices, picture = self._code_picture(plan, qp)
        number, layer = plan.source.number, Layer(temporal=plan.temporal)
        packets = (Packet(number, nal, layer, idr=plan.idr) for nal in slices)
        return CodedLayers([*(self._parameter_sets if plan.idr else ()), *packets], [picture])

    def _code_picture(self, plan: Plan, qp: float) -> CodedPicture:
        return self._layer.code(plan, qp)


def _cropped(picture: Picture, video: VideoFormat) -> Frame:
    """A copy of the samples that a decoder shows."""
    planes = zip((picture.y, picture.u, picture.v), video.plane_shapes, strict=True)
    return Frame(*(plane[:rows, :columns].copy() for plane, (rows, columns) in planes))
