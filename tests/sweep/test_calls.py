import json
from pathlib import Path

import pytest

import vtools
from tests.support.sweeps import shell, write_clip
from vtools.sweep.report.design import Design
from vtools.sweep.run import Sweep

CALL = {"feedback": ["none", "reference"], "loss": "60%", "seed": [1, 2], "frames": 8}
EXPERIMENT = {"clips": ["clip.y4m"], "channel": {"capacity": "link.txt"}, "call": CALL}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_clip("clip.y4m", frames=10)
    Path("link.txt").write_text("0 900\n")


def test_options_keep_their_roles_under_call():
    design = Design(Sweep(EXPERIMENT, "out", ".").plan)
    assert (design.compared, design.repeats) == (["call.feedback"], ["channel.seed"])


def test_a_row_is_what_its_pipeline_gives():
    rows = vtools.run_sweep(EXPERIMENT, "out", jobs=1)
    assert [(row["frames"], row["repairs"] > 0) for row in rows] == [(8, False)] * 2 + [
        (8, True)
    ] * 2
    assert (
        json.loads(shell(rows[-1]["pipeline"], Path.cwd()).stdout)["psnr_y"] == rows[-1]["psnr_y"]
    )


@pytest.mark.parametrize(
    ("more", "why"),
    [({"extract": {"temporal": 0}}, "no layers"), ({"encode": {"wire-rate": "1M"}}, "use bitrate")],
)
def test_what_a_call_cannot_have(more, why):
    with pytest.raises(vtools.OptionError, match=why):
        Sweep(EXPERIMENT | more, "out", ".")
