"""The library function behind vt-channel: from options to a running channel."""

import logging
import os
import re
from collections.abc import Sequence

from vtools.channel.fading import PRESETS
from vtools.channel.markov import GilbertElliott
from vtools.channel.models import ChainLoss, LossModel, PatternLoss, RandomLoss, SymbolErrors
from vtools.channel.options import BYTE_MODELS, ChannelOptions
from vtools.channel.radio import BLOCK_OVERHEAD, DEFAULT_BEARER, RadioLoss
from vtools.channel.traces import read_trace
from vtools.channel.transmit import Transmission
from vtools.checks import checked
from vtools.container.records import Records
from vtools.files import Location, path_of

_LOG = logging.getLogger(__name__)


@checked
def send(records: Records, options: ChannelOptions | None = None) -> Transmission:
    """The stream as it arrives through the channel that `options` describe."""
    options = options or ChannelOptions()
    return Transmission(records, prepare_model(options), options)


def prepare_model(options: ChannelOptions) -> LossModel | None:
    """Read what the model needs, and name the options that can do no good."""
    model = _model(options)
    _warn_of_futile_options(options)
    return model


def _warn_of_futile_options(options: ChannelOptions) -> None:
    if options.has_fec and not options.can_lose:
        _LOG.warning(
            "the FEC only adds to the rate, since nothing is lost here and it does not reach "
            "the next channel; give the loss model to this one"
        )
    elif options.fec and options.model not in BYTE_MODELS:
        _LOG.warning(
            "--fec only adds to the rate, since it corrects bytes and this channel loses whole "
            "packets; use --packet-fec, or --symbol-error"
        )
    if options.nack and not (options.model or options.dropped or options.capacity):
        _LOG.warning("--nack has nothing to ask for, since nothing is lost here; add --loss")
    if isinstance(capacity := options.capacity, int | float) and capacity < 1000:
        _LOG.warning(f"--capacity {capacity:g} is in bit/s; write {capacity:g}k or {capacity:g}M")
    delay = options.delay or 0
    if options.deadline is not None and options.deadline < delay:
        _LOG.warning(
            "the deadline is shorter than the delay, and counts from the sending; raise it"
        )
    elif options.nack and options.deadline is not None and options.deadline < 3 * delay:
        _LOG.warning(
            "--nack has no time to act, since a loss, a request and a copy take three times "
            "--delay; raise --deadline"
        )


def _model(options: ChannelOptions) -> LossModel | None:
    if options.loss is not None:
        return RandomLoss(options.loss, options.burst)
    if options.symbol_error is not None:
        return SymbolErrors(options.symbol_error, options.burst)
    if options.gilbert is not None:
        return _raw_chain("gilbert", options.gilbert)
    if options.symbol_gilbert is not None:
        return _raw_chain("symbol_gilbert", options.symbol_gilbert)
    if options.wcdma is not None:
        return _radio(options.wcdma, PRESETS[options.wcdma].bearer, options)
    if (trace := options.bit_trace) is not None:
        return _radio(read_trace(trace), options.bearer or _bearer_of(trace), options)
    if options.pattern is not None:
        lost_char, offset = options.lost_char or "1", options.offset or 0
        return PatternLoss.read(options.pattern, lost_char=lost_char, offset=offset)
    return None


def _raw_chain(name: str, chances: Sequence[float]) -> LossModel:
    given = [float(chance) for chance in chances]
    return ChainLoss(GilbertElliott(*given), {name: given}, over_bytes=name in BYTE_MODELS)


def _radio(trace: str | bytes, bearer: int, options: ChannelOptions) -> LossModel:
    block = BLOCK_OVERHEAD if options.block_overhead is None else options.block_overhead
    return RadioLoss(trace, bearer, options.offset or 0, block)


def _bearer_of(trace: Location) -> int:
    """The rate in a name such as wcdma_128kb_3kph_5e-04.bin."""
    name = os.path.basename(path_of(trace) or "")
    if match := re.search(r"(?<![\d.])([1-9]\d{0,4})kb", name, re.ASCII | re.IGNORECASE):
        return 1000 * int(match[1])
    _LOG.warning(f"the trace is taken to be of a {DEFAULT_BEARER // 1000}k bearer; set --bearer")
    return DEFAULT_BEARER
