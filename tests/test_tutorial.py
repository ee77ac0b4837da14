"""The tutorial's commands, run as they stand on a small clip. test_install.py runs the README's."""

import re
from pathlib import Path

import pytest

from tests.support.clips import moving_clip, y4m_bytes
from tests.support.shared import ROOT
from tests.support.sweeps import read_csv, shell


def follow(page):
    """Run the page's `sh` blocks in turn, and return the luma PSNRs that they print."""
    blocks = re.findall(r"(?ms)^```sh\n(.*?)^```", (ROOT / page).read_text("utf-8"))
    printed = shell(["bash", "-eo", "pipefail", "-c", "".join(blocks)], Path.cwd()).stdout
    return [float(score) for score in re.findall(r"PSNR +Y (\S+) dB", printed)]


@pytest.fixture(autouse=True)
def clip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("clip.y4m").write_bytes(y4m_bytes(moving_clip(160, 96, 32)))


def test_the_tutorial():
    intact, lossy, _, frozen, _, blend, fec, _, near, far, _, _ = follow("docs/tutorial.md")
    assert frozen < blend == lossy == far < near == intact
    assert fec > lossy
    assert [row["error"] for row in read_csv("results/results.csv")] == [""] * 24
    assert all(Path(name).stat().st_size for name in ("holes.mp4", "timeline.png"))
