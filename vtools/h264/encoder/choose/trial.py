"""The contest between candidates, which every mode enters through `weigh_trial`."""

from vtools.h264.encoder.choose.risk import inherited_risk
from vtools.h264.encoder.distortion import squared_error
from vtools.h264.encoder.state import Coder
from vtools.h264.encoder.write.macroblock_layer import write_macroblock
from vtools.jit import Const, inline, load, outline


@outline
def weigh_written(c: Coder, entropy: Const, write: Const) -> bool:
    """Give the reconstructed trial its cost, and return whether it has become the best."""
    trial, error = c.trial, int(inherited_risk(c, c.trial.mb)) if c.has_risks else 0
    for i in range(0, 384, 64):
        error += squared_error(load(c.source + i, 64), load(trial.samples + i, 64))
    if error >= c.best.cost:
        return False
    entropy.start_counting(c)
    write(c, trial, entropy)
    trial.cost = error + c.lambda_mode * entropy.stop_counting(c)
    if trial.cost >= c.best.cost:
        return False
    c.best, c.trial = trial, c.best
    return True


@inline
def weigh_trial(c: Coder, entropy: Const) -> bool:
    """Weigh the trial in H.264's own syntax, and return whether it has become the best."""
    return weigh_written(c, entropy, write_macroblock)
