"""What does feedback buy on a cellular link? Five kinds of call, on one trace.

python examples/cellular_call.py CLIP [TRACE]

TRACE is a Mahimahi trace or a bandwidth file. Give a clip of ten seconds or more.
"""

import random
import sys
from pathlib import Path

import vtools

OUTPUT = Path("out/cellular-call")
OWN = f"{Path(__file__).with_name('delay_control.py')}:control"


def made_up_trace() -> Path:
    """A minute in which the rate wanders about 1 Mbit/s, with an outage of 0.5 s in every eight."""
    draw, rate, times = random.Random(1), 1.5e6, []
    for millisecond in range(1, 60_001):
        if millisecond % 250 == 0:
            rate = 1e6 * (rate / 1e6) ** 0.9 * draw.lognormvariate(0, 0.2)
        if not 3000 <= millisecond % 8000 < 3500 and draw.random() < rate / 12e6:
            times.append(millisecond)  # 1,500 bytes in each millisecond would be 12 Mbit/s
    OUTPUT.mkdir(parents=True, exist_ok=True)
    (path := OUTPUT / "made-up.trace").write_text("".join(f"{time}\n" for time in times))
    return path


def main(clip: str, trace: str | None = None) -> None:
    link = {"capacity": str(trace or made_up_trace()), "delay": "30ms", "deadline": "200ms"}
    calls = {
        "no feedback": {},
        "repairs alone": {"feedback": "reference"},
        "a browser": {
            "feedback": "keyframe",
            "rate-control": "nada",
            "decode": {"conceal": "freeze"},
        },
        "repairs and NADA": {"feedback": "reference", "rate-control": "nada"},
        "repairs and our own": {"feedback": "reference", "rate-control": OWN},
    }
    experiment = {
        "title": "Calls on a cellular link",
        "clips": [clip],
        "encode": {"bitrate": "800k"},
        "channel": {"mtu": 1200, "spare-first": True, **link},
        "call": calls,
    }
    for row in vtools.run_sweep(experiment, OUTPUT):
        if row["error"]:
            sys.exit(row["error"])
        print(f"{row['call']:20} {row['psnr_y']:.2f} dB, frozen for {row['frozen_seconds']:.1f} s")
    print(f"The report is {OUTPUT / 'report.html'}")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
