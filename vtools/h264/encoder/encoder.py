"""The coding of a clip: look-ahead, planning, rate control, and the pictures under way."""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Annotated, NamedTuple

from vtools.checks import POSITIVE, check
from vtools.codec import Encoder, EncoderConfig
from vtools.container.records import Layer, Packet, ParameterSet, Unit
from vtools.errors import OptionError
from vtools.h264.encoder.adaptive import AdaptivePlanner
from vtools.h264.encoder.bucket import LeakyBucket, poured_bits
from vtools.h264.encoder.compliance import ComplianceChecker
from vtools.h264.encoder.feedback import FeedbackPlanner
from vtools.h264.encoder.hierarchy import Hierarchy, ReferencePlanner
from vtools.h264.encoder.importance import make_weigher
from vtools.h264.encoder.layer_coder import CodedPicture, LayerCoder
from vtools.h264.encoder.lookahead import Lookahead, SourceFrame
from vtools.h264.encoder.parameter_sets import make_pps, make_sps
from vtools.h264.encoder.pipeline import Pipeline, SteppedTask, Steps
from vtools.h264.encoder.plan import Plan, Planner
from vtools.h264.encoder.rate_control import Forecast, RateWindow, make_rate_control
from vtools.h264.picture import Picture
from vtools.h264.syntax.sps import Sps
from vtools.threads import thread_count
from vtools.video.format import VideoFormat
from vtools.video.frame import Frame
from vtools.video.stereo import side_by_side

_MOST_UNDER_WAY = 40  # pictures, which bounds the memory


class CodedLayers(NamedTuple):
    units: list[Unit]
    shown: Sequence[Picture]
    """The reconstruction of each view."""
    beyond_rate: Sequence[Packet] = ()
    """Packets that follow the units, and that --bitrate does not cover."""


class CodedFrame(NamedTuple):
    layers: CodedLayers
    qp: float
    """The one that it got in the end."""
    reconstruction: Frame | None


class _UnderWay(NamedTuple):
    plan: Plan
    qp: float
    ends_gop: bool
    task: SteppedTask[CodedFrame]


class PlannedEncoder(Encoder):
    """Any stream whose layers and views follow one plan. `base` is the SPS of the lowest.

    All that depends on the order of events happens in the caller's thread. A picture's size
    reaches the rate control a fixed number of pictures later, however soon it is known.
    """

    def __init__(self, config: EncoderConfig, base: Sps) -> None:
        super().__init__(config)
        options, self._fps = self.options, float(self.video.fps)
        layers = 1 if options.adapts_gop else options.gop_size.bit_length()
        self.header = replace(self.header, temporal_layers=layers)
        self._lookahead = Lookahead(self.video.width, self.video.height)
        references = (FeedbackPlanner if config.feedback else ReferencePlanner)(
            Hierarchy.of(options)
        )
        planner = AdaptivePlanner if options.adapts_gop else Planner
        self._planner = planner(options, -(-self.video.width // 16), references)
        self._rate = make_rate_control(options, self._fps)
        self._compliance = ComplianceChecker(base, options)
        threads = thread_count() if config.threaded and not options.low_delay else 1
        self._pipeline = Pipeline(threads)
        self._most_under_way = min(3 * threads, _MOST_UNDER_WAY) if threads > 1 else 0
        self._planned: deque[list[Plan]] = deque()
        self._under_way: deque[_UnderWay] = deque()
        self._unlearnt: deque[tuple[Plan, float, float, int]] = deque()
        self._gop: list[tuple[int, CodedFrame]] = []
        self._shown: Frame | None = None

    def _analyse(self, *views: Frame) -> SourceFrame:
        """The frame to plan by, with those of the other layers or views as its `companions`."""
        return self._lookahead.analyse(*views)

    def _revise(self, window: RateWindow) -> RateWindow:
        """The last word on a picture's plan."""
        return window

    def _lag(self, window: RateWindow) -> int:
        """Of how many pictures before this one the rate control need not know the size."""
        return 0 if self.options.bitrate or self.options.max_bitrate else _MOST_UNDER_WAY

    def _base_qp(self, window: RateWindow, pending: Sequence[tuple[Plan, float]]) -> float:
        return self._rate.choose(window, pending)

    @abstractmethod
    def _code_layers(self, plan: Plan, qp: float) -> CodedLayers:
        """Code one frame in every layer. This runs in any thread, after the frame before."""

    def _start(self, plan: Plan, qp: float) -> Steps[CodedFrame]:
        return self._code_after(self._under_way[-1].task if self._under_way else None, plan, qp)

    def _code_after(
        self, before: SteppedTask[CodedFrame] | None, plan: Plan, qp: float
    ) -> Steps[CodedFrame]:
        yield lambda: before is None or before.done
        return self._code_frame(plan, qp)

    def _code_frame(self, plan: Plan, qp: float) -> CodedFrame:
        return self._with_reconstruction(self._code_layers(plan, qp), qp)

    def _with_reconstruction(self, layers: CodedLayers, qp: float) -> CodedFrame:
        views = [_cropped(picture, self.video) for picture in layers.shown if self.recon]
        frame = side_by_side(*views) if len(views) > 1 else next(iter(views), None)
        return CodedFrame(layers, qp, frame)

    def force_idr(self) -> None:
        self._planner.force_idr()

    def forbid_reference(self, frame: int) -> None:
        self._planner.references.forbid(frame)

    def set_bitrate(self, bitrate: float) -> None:
        bitrate = check("the bit rate", bitrate, Annotated[float, POSITIVE])
        if self.options.low_delay:
            self._learn(0)
        self._rate.set_bitrate(min(bitrate, self.options.max_bitrate or bitrate))
        self._compliance.bitrate = None

    def close(self) -> None:
        self._pipeline.close()

    def _code(self, *views: Frame) -> Iterator[list[Unit]]:
        self._planned += self._planner.add(self._analyse(*views))
        while self._sees_enough():
            yield from self._start_gop(is_last=False)
        while self._under_way and self._under_way[0].task.done:
            yield from self._finish_oldest()

    def _drain(self) -> Iterator[list[Unit]]:
        self._planned += self._planner.flush()
        while self._planned:
            yield from self._start_gop(is_last=not self._sees_enough())
        while self._under_way:
            yield from self._finish_oldest()
        self._compliance.report()

    def _sees_enough(self) -> bool:
        sizes = [len(gop) for gop in self._planned]
        return bool(sizes) and sum(sizes[1:]) >= self._rate.lookahead

    def _start_gop(self, *, is_last: bool) -> Iterator[list[Unit]]:
        gop = self._planned.popleft()
        ahead = [plan for later in self._planned for plan in later]
        for done in range(len(gop)):
            window = self._revise(RateWindow(gop, done, ahead, is_last))
            plan, lag = window.plan, self._lag(window)
            while len(self._under_way) > lag:
                yield from self._finish_oldest()
            qp = max(self._base_qp(window, self._learn(lag)) + plan.cascade.qp_offset, 0)
            # The very first picture starts here, so that Ctrl-C can stop the compiler.
            task = self._pipeline.add(self._start(plan, qp), here=not plan.source.number)
            self._under_way.append(_UnderWay(plan, qp, done == len(gop) - 1, task))
            while len(self._under_way) > self._most_under_way:
                yield from self._finish_oldest()

    def _learn(self, lag: int) -> list[tuple[Plan, float]]:
        """Tell the rate control of all but the last pictures, and return those."""
        while self._unlearnt and len(self._unlearnt) + len(self._under_way) > lag:
            plan, _, final_qp, bits = self._unlearnt.popleft()
            self._rate.update(plan, final_qp, bits)
        return [each[:2] for each in (*self._unlearnt, *self._under_way)]

    def _finish_oldest(self) -> Iterator[list[Unit]]:
        plan, qp, ends_gop, task = self._under_way.popleft()
        coded = self._pipeline.wait(task)
        units, shown, beyond_rate = coded.layers
        bits = self._compliance.add(units, beyond_rate) // len(shown)
        if self.options.bitrate or self.options.max_bitrate:
            self._unlearnt.append((plan, qp, coded.qp, bits))
        self._gop.append((plan.source.number, coded))
        if ends_gop:
            gop, self._gop = self._gop, []
            for _, frame in sorted(gop, key=lambda each: each[0]):
                self._show(frame.reconstruction)
            yield [
                unit for _, each in gop for unit in (*each.layers.units, *each.layers.beyond_rate)
            ]

    def _show(self, frame: Frame | None) -> None:
        self._shown = frame
        if self.recon and frame:
            self.recon(frame)


class H264Encoder(PlannedEncoder):
    """One layer. Parameter sets precede every IDR picture."""

    def __init__(self, config: EncoderConfig) -> None:
        if config.feedback:
            config = config._replace(options=config.options.with_feedback())
        self._sps = sps = make_sps(config.video, config.options, config.feedback)
        super().__init__(config, sps)
        options = self.options
        self._pps = pps = make_pps(sps, options)
        self._parameter_sets = [ParameterSet(sps.to_nal()), ParameterSet(pps.to_nal())]
        self._layer = LayerCoder(sps, pps, options)
        self._forecast = Forecast(options, self._fps) if options.low_delay else None
        self._bucket = (
            LeakyBucket(options, sps, self._parameter_sets) if options.max_bitrate else None
        )
        self._weigher = make_weigher(options) if options.weighs_blocks else None
        if self._weigher:
            self._rate.lookahead = self._weigher.lookahead

    def _analyse(self, *views: Frame) -> SourceFrame:
        source = super()._analyse(*views)
        return source.with_border() if self._weigher else source

    def _revise(self, window: RateWindow) -> RateWindow:
        if not self._weigher:
            return window
        if self.options.bitrate and not window.plan.source.number:  # a first guess to weigh by
            rough = self._with_forecast(self._weigher.rehearse(window, self._rate.base_qp))
            self._rate.base_qp = make_rate_control(self.options, self._fps).choose(rough)
        return self._weigher.revise(window, self._rate.base_qp)

    def _with_forecast(self, window: RateWindow) -> RateWindow:
        return (
            window._replace(ahead=self._forecast.after(window.plan)) if self._forecast else window
        )

    def skip_frame(self) -> None:
        if not self.options.low_delay:
            raise OptionError("only --low-delay can skip a frame; start with that")
        if not self._assembler.frames:
            raise OptionError("the first frame cannot be skipped; send it")
        self._learn(0)
        self._lookahead.skip()
        self._rate.skip()
        self._compliance.add((), ())
        if self._bucket:
            self._bucket.pour(0)
        self._assembler.frames += 1
        self._show(self._shown and Frame(*(plane.copy() for plane in self._shown)))

    def report_arrival(self, frame: int, whole: bool) -> bool:
        if not isinstance(references := self._planner.references, FeedbackPlanner):
            raise OptionError("this encoder expects no reports; configure it with feedback=True")
        if not 0 <= frame < self._assembler.frames:
            raise OptionError(f"frame {frame} has not been sent; report it when it has")
        return references.report(frame, whole)

    def _drain(self) -> Iterator[list[Unit]]:
        yield from super()._drain()
        if self._bucket:
            self._bucket.report()

    def _base_qp(self, window: RateWindow, pending: Sequence[tuple[Plan, float]]) -> float:
        window = self._with_forecast(window)
        base_qp = super()._base_qp(window, pending)
        if self._bucket:
            return self._bucket.qp_for(window.coming, base_qp, self._rate.model)
        return base_qp

    def _code_frame(self, plan: Plan, qp: float) -> CodedFrame:
        layers, tries = self._code_layers(plan, qp), count()
        if bucket := self._bucket:
            while coarser := bucket.retry_at(plan, qp, poured_bits(layers.units), next(tries)):
                self._layer.take_back()
                layers, qp = self._code_layers(plan, coarser), coarser
            bucket.pour(poured_bits(layers.units), qp)
        return self._with_reconstruction(layers, qp)

    def _code_layers(self, plan: Plan, qp: float) -> CodedLayers:
        return self._packed(plan, *self._code_picture(plan, qp))

    def _code_picture(self, plan: Plan, qp: float) -> CodedPicture:
        return self._layer.code(plan, qp)

    def _packed(self, plan: Plan, slices: Sequence[bytes], picture: Picture) -> CodedLayers:
        layer = Layer(temporal=min(plan.temporal, self.header.temporal_layers - 1))
        packets = (Packet(plan.source.number, nal, layer, idr=plan.idr) for nal in slices)
        return CodedLayers([*(self._parameter_sets if plan.idr else ()), *packets], [picture])


def _cropped(picture: Picture, video: VideoFormat) -> Frame:
    """A copy of the samples that a decoder shows."""
    planes = zip((picture.y, picture.u, picture.v), video.plane_shapes, strict=True)
    return Frame(*(plane[:rows, :columns].copy() for plane, (rows, columns) in planes))
