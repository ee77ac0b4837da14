"""How a clip is to be encoded. It needs no numpy, so a command can check its options at once."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any

from vtools.checks import POSITIVE, Checked, Probability, Within, check, flag
from vtools.coding.table import CODECS, Codec, codec_names
from vtools.errors import OptionError

PROFILES = ("baseline", "high")
PRESETS = ("fast", "medium", "slow")
FMO_MAPS = ("dispersed", "interleaved", "random", "foreground", "box-out", "raster", "wipe")
SNR_LAYERS = ("mrf", "mrf-fixed", "classic", "mrf-rd")
STEREO_SOURCES = ("sbs", "tab", "apart")
GOP_SIZES = (1, 2, 4, 8, 16, 32)
DEFAULT_QP, DEFAULT_CRF = 28, 23.0
DEFAULT_EXPECTED_MTU = 1200
_LONGEST_ADAPTIVE_GOP, _GOP_UNDER_LOSS = 16, 8
DEFAULT_BUFFER, DEFAULT_LOW_DELAY_BUFFER = 1.0, 0.25
DEFAULT_ENH_QP_STEP = 6
"""How much finer than the base an --snr-layer is, unless --enh-qp is given."""

TEMPORAL_FILTERS = ("5/3", "haar")
DEFAULT_WAVELET_GOP, DEFAULT_TARGET_PSNR = 16, 38.0
_SMALLEST_WAVELET_PACKET = 8

_MAPS_OF_MANY_GROUPS = FMO_MAPS[:3]
_Qp = Annotated[int | None, Within(0, 51)]


class _Default(int):
    """A default that can be told from the same number given on purpose."""


@dataclass(frozen=True, kw_only=True)
class EncodeOptions(Checked):
    """The options of vt-encode, under the same names. docs/encode.md explains them."""

    codec: str = "h264"
    profile: Annotated[str | None, PROFILES] = None
    preset: Annotated[str, PRESETS] = "medium"
    qp: _Qp = None
    crf: float | None = None
    bitrate: Annotated[float | None, POSITIVE] = None
    """In bit/s."""
    max_bitrate: Annotated[float | None, POSITIVE] = None
    """The rate at which the leaky bucket drains, in bit/s."""
    buffer: Annotated[float | None, POSITIVE] = None
    """The bucket's size, in seconds of `max_bitrate`."""
    low_delay: bool = False
    target_psnr: Annotated[float | None, Within(10, 70)] = None
    temporal_filter: Annotated[str | None, TEMPORAL_FILTERS] = None
    refs: Annotated[int, Within(1, 16)] = 3
    gop: int = _Default(1)
    """Unless it is given, 1 for h264 and 16 for mctf."""
    idr_period: Annotated[int, Within(0)] = 0
    slice_bytes: Annotated[int | None, Within(1)] = None
    slice_mbs: Annotated[int | None, Within(1)] = None
    fmo: Annotated[str | None, FMO_MAPS] = None
    slice_groups: Annotated[int | None, Within(2, 8)] = None
    constrained_intra: bool = False
    intra_refresh: Annotated[int, Within(0)] = 0
    expect_loss: Probability = 0.0
    """The share of the packets, from 0 to 1."""
    spare_first: bool = False
    """Whether the first picture is expected to arrive whole all the same."""
    expect_mtu: Annotated[int | None, Within(64)] = None
    """The size of the datagrams that longer slices are expected to be cut into."""
    stereo: Annotated[str | None, STEREO_SOURCES] = None
    """How the source holds two views. `encode` sets "apart" when it is given a right one."""
    snr_layer: Annotated[str | None, SNR_LAYERS] = None
    enh_qp: _Qp = None
    spatial_layers: Annotated[int, Within(1, 3)] = 1
    fgs: Annotated[int, Within(0, 3)] = 0
    codec_option: Sequence[str] = ()
    """`KEY=VALUE` for a peer's encoder."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check("--codec", self.codec, Annotated[str, tuple(codec_names())])
        check("--crf", self.crf, Annotated[float | None, Within(0, self.kind.coarsest_crf)])
        if self.gop not in GOP_SIZES:
            hint = f", or --idr-period {self.gop} for the distance between IDR pictures"
            raise OptionError(
                f"--gop cannot be {self.gop}; use a power of two from 1 to 32"
                + (hint if self.gop > 0 else "")
            )
        self._check_expected_loss()
        for name in self.given:
            if name not in ("codec", *self.kind.options):
                raise self.refusal(name)
        self._check_combination()

    @property
    def given(self) -> list[str]:
        return [field.name for field in fields(self) if getattr(self, field.name) != field.default]

    @property
    def kind(self) -> Codec:
        """The row of the codec table that these options ask for."""
        rows = (row for row in CODECS if row.name == self.codec and row.encoder)
        return next(row for row in rows if not row.chosen_by or {*row.chosen_by} & {*self.given})

    def refusal(self, name: str) -> OptionError:
        """The error for an option that this kind of stream does not take."""
        kind, other = self.kind, next(row for row in CODECS if name in row.options)
        if (
            kind.name == EncodeOptions.codec
            and name not in other.chosen_by
            and not (kind.chosen_by and other.name == kind.name)
        ):
            needed = flag(other.chosen_by[0]) if other.chosen_by else f"--codec {other.name}"
            return OptionError(f"{flag(name)} applies only to {needed}; add that, or leave it out")
        name = "right" if getattr(self, name) == "apart" else name
        return OptionError(f"{kind.limit}, so {flag(name)} cannot apply; leave it out")

    @property
    def in_force(self) -> dict[str, Any]:
        """The options that apply and have a value, as a stream's history records them."""
        if self.codec != "h264":
            values = {name: getattr(self, name) for name in ("codec", *self.kind.options)}
            return {name: value for name, value in values.items() if value not in (None, ())}
        given, always = self.given, ("codec", "preset", "refs", "gop")
        values = {name: value for name, value in vars(self).items() if name in (*always, *given)}
        if self.gop_size != self.gop:  # the encoder chooses
            del values["gop"]
        if self.rate_factor is not None:
            return values | {"crf": self.rate_factor}
        return values if self.bitrate else values | {"qp": self.base_qp}

    def _check_combination(self) -> None:
        aims = [name for name in ("qp", "crf", "target_psnr", "bitrate") if name in self.given]
        if len(aims) > 1:
            raise OptionError(
                f"{flag(aims[0])} and {flag(aims[1])} both set the quality; give one of them"
            )
        self._check_bucket()
        if self.codec == "mctf" and self.slice_bytes:
            check(
                "--slice-bytes", self.slice_bytes, Annotated[int, Within(_SMALLEST_WAVELET_PACKET)]
            )
        if self.expect_loss == 1:
            raise OptionError("--expect-loss cannot be 100%; use 0 to less than 100%")
        if self.stereo and self.profile == "baseline":
            raise OptionError("two views need the High profile; leave --profile baseline out")
        if self.slice_groups and self.fmo not in _MAPS_OF_MANY_GROUPS:
            raise OptionError(
                f"--slice-groups applies only to --fmo {', '.join(_MAPS_OF_MANY_GROUPS)}; "
                "choose one of those, or leave it out"
            )
        if self.fmo and self.profile == "high":
            raise OptionError("the High profile has no --fmo; use --profile baseline, or no --fmo")
        if self.intra_refresh and self.gop > 1:
            raise OptionError(
                "--intra-refresh needs each picture to refer to the one before, which --gop "
                "prevents; use --idr-period instead, or --gop 1"
            )
        if self.intra_refresh and self.spatial_layers > 1:
            raise OptionError(
                "a wave of --intra-refresh cannot be kept in step over --spatial-layers; "
                "use --idr-period instead"
            )
        if 0 < self.idr_period <= self.intra_refresh:
            raise OptionError(
                "an IDR picture would come before --intra-refresh has finished a wave; "
                "make it shorter than --idr-period"
            )

    def _check_expected_loss(self) -> None:
        if self.spare_first and not self.expect_loss and self.codec == "h264":
            raise OptionError(
                "--spare-first applies only to --expect-loss; add that, or leave it out"
            )
        if self.expect_loss and self.snr_layer in SNR_LAYERS and self.snr_layer != "mrf-rd":
            raise OptionError(
                f"--snr-layer {self.snr_layer} is as published, so --expect-loss cannot apply; "
                "use --snr-layer mrf-rd, or leave it out"
            )

    def _check_bucket(self) -> None:
        if self.buffer and not self.max_bitrate:
            raise OptionError("--buffer is the size of the bucket of --max-bitrate; give that too")
        if self.max_bitrate and self.qp is not None:
            raise OptionError("--max-bitrate cannot hold at a fixed --qp; use --crf or --bitrate")
        if self.max_bitrate and (self.bitrate or 0) > self.max_bitrate:
            raise OptionError("--bitrate is above --max-bitrate; lower it, or raise the limit")

    def with_right_view(self) -> "EncodeOptions":
        """The options for a right view that is a clip of its own."""
        if self.stereo not in (None, "apart"):
            raise OptionError("--right and --stereo both give the second view; use one of them")
        return replace(self, stereo="apart")

    def with_feedback(self) -> "EncodeOptions":
        """The options for a sender that repairs losses from a known reference."""
        if not self.low_delay:
            raise OptionError("a repair must follow its report at once; add --low-delay")
        if self.gop > 1:
            raise OptionError(
                "a repair from a known reference needs every picture to be one; leave --gop out"
            )
        return replace(self, gop=1)

    @property
    def wavelet_gop(self) -> int:
        return DEFAULT_WAVELET_GOP if isinstance(self.gop, _Default) else int(self.gop)

    @property
    def wavelet_psnr(self) -> float:
        """The quality of the wavelet codec, unless there is a bit rate."""
        return DEFAULT_TARGET_PSNR if self.target_psnr is None else self.target_psnr

    @property
    def high(self) -> bool:
        """Whether the profile is High: by name, for two views, or for a hierarchy's B pictures."""
        if self.profile:
            return self.profile == "high"
        return bool(self.stereo) or (self.gop > 1 and not (self.fmo or self.low_delay))

    @property
    def gop_size(self) -> int:
        """The size of the H.264 hierarchy, or the largest if it is chosen by content."""
        if self.adapts_gop:
            return _LONGEST_ADAPTIVE_GOP
        is_free = isinstance(self.gop, _Default) and not self.intra_refresh
        protects = self.expect_loss and self.weighs_blocks
        return _GOP_UNDER_LOSS if is_free and protects else int(self.gop)

    @property
    def adapts_gop(self) -> bool:
        """Whether the content decides where B pictures go."""
        fixed = self.low_delay or self.intra_refresh or self.expect_loss
        is_free = isinstance(self.gop, _Default) and not fixed
        return is_free and self.profile == "high" and self.weighs_blocks

    @property
    def weighs_blocks(self) -> bool:
        """Whether each macroblock gets a quantiser by its importance."""
        aims = self.rate_factor is not None or self.bitrate or self.expect_loss
        return bool(aims) and "crf" in self.kind.options

    @property
    def reorders(self) -> bool:
        """Whether the hierarchy has B pictures."""
        return self.high and (self.gop > 1 or self.adapts_gop) and not self.low_delay

    @property
    def datagram_bytes(self) -> int:
        return self.expect_mtu or DEFAULT_EXPECTED_MTU

    @property
    def buffer_seconds(self) -> float:
        return self.buffer or (DEFAULT_LOW_DELAY_BUFFER if self.low_delay else DEFAULT_BUFFER)

    @property
    def rate_factor(self) -> float | None:
        """--crf, which --max-bitrate implies where nothing else sets the quality."""
        implied = self.crf is None and self.max_bitrate and not self.bitrate
        return DEFAULT_CRF if implied else self.crf

    @property
    def base_qp(self) -> int:
        """The quantiser of P pictures: under --crf roughly, and under a bit rate not at all."""
        if self.rate_factor is not None:
            return round(self.rate_factor)
        return DEFAULT_QP if self.qp is None else self.qp
