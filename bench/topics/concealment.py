"""Mean luma PSNR in dB on ../shared/h264/damaged, and the time that concealment takes."""

import csv
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from statistics import fmean

from bench.clips import FIVE_CLIPS, convert, sample, shared, shared_clip
from bench.coding import X264_BASELINE, X264_HIGH, psnr_after
from bench.figure import Figure, gain, time_ratio
from bench.process import race, run as run_command
from vtools import read_stream

PEERS = {"FFmpeg": "ffmpeg9_psnr_y", "JM 8.6": "jm86_psnr_y"}
PUBLISHED = ("copy", "bma", "dmve-neighbors", "dmve", "mh", "stec-nobg", "stec")


def run(scratch: Path) -> Iterator[Figure]:
    yield from _quality(scratch)
    yield from _time(scratch)


def _quality(scratch: Path) -> Iterator[Figure]:
    clips = {name: shared_clip(name, scratch) for name in FIVE_CLIPS}
    with shared("anchors/concealment.csv").open(newline="") as file:
        anchors = {row["file"]: row for row in csv.DictReader(file)}

    @cache
    def score(name: str, file: str) -> float:
        if name in PEERS:
            return float(anchors[file][PEERS[name]] or 0)
        stream = read_stream(shared(f"h264/damaged/{file}"))
        return psnr_after(stream, clips[anchors[file]["clip"]], name)

    for kind in "slices", "fmo", "high":
        files = [file for file, row in anchors.items() if row["kind"] == kind]
        means = {
            name: fmean(score(name, f) for f in files) for name in (*PEERS, *PUBLISHED, "blend")
        }
        peer = max(PEERS, key=means.__getitem__)
        for name in PUBLISHED:
            yield gain(f"{kind}: {name}", means[name], means[peer], peer)
        yield gain(f"{kind}: blend", means["blend"], means[peer], peer, target=1.5)
        worst = min(files, key=lambda file: score("blend", file) - score(peer, file))
        what = f"{kind}: blend on its worst file"
        yield gain(what, score("blend", worst), score(peer, worst), peer, target=0)
        yield gain(f"{kind}: blend", means["blend"], means["stec"], "stec", target=1)
        if kind == "fmo":
            distance = abs(means["bma"] - means["JM 8.6"])
            yield Figure("fmo: bma's distance", distance, "{:.2f} dB", target=0.5, peer="JM 8.6")


def _time(scratch: Path) -> Iterator[Figure]:
    sent, received = scratch / "sent.vts", scratch / "received.vts"
    for profile, x264 in ("Baseline", X264_BASELINE), ("High", X264_HIGH):
        options = *x264, "-qp", 28, "-x264-params", "slice-max-size=1200"
        stream = convert(sample("bigbuckbunny"), scratch / "clip.264", *options)
        run_command(["vt-channel", stream, "-o", sent])
        run_command(["vt-channel", stream, "--loss", "5%", "--spare-first", "-o", received])
        lossy, intact = race(
            ["vt-decode", received, "-o", os.devnull],
            ["vt-decode", sent, "-o", os.devnull],
            rounds=20,
        )
        yield time_ratio(f"720p {profile} at 5% loss", lossy, intact, "no loss", target=2)
