"""Decodes damaged streams. It is a program because the checked mode is chosen at start-up."""

import random
import sys
from pathlib import Path

from tests.support.h264 import annexb_of, records_of
from vtools import DataError, Packet, decode


def damaged(payload, rng):
    if rng.random() < 0.3:
        return payload[: rng.randrange(len(payload))]
    data = bytearray(payload)
    reach = rng.choice([min(6, len(data)), len(data)])  # the header, or anywhere
    for _ in range(rng.choice([1, 1, 4])):
        data[rng.randrange(reach)] ^= 1 << rng.randrange(8)
    return bytes(data)


def main(seeds, *paths):
    noticed = 0
    for path in paths:
        for seed in range(int(seeds)):
            print(path, seed, file=sys.stderr)
            rng, records = random.Random(seed), records_of(Path(path).read_bytes())
            packets = [record for record in records if isinstance(record, Packet)]
            for packet in rng.sample(packets, len(packets) // 3):
                packet.payload = damaged(packet.payload, rng)
                packet.cut = bool(packet.payload) and rng.random() < 0.2
            video = decode(records, "copy", view="right" if records[0].views > 1 else "left")
            assert sum(1 for _ in video) == 1 + max(packet.frame for packet in packets)
            noticed += video.report["packets_damaged"]
            try:  # without the container, the damaged headers decide what the pictures are
                frames = sum(1 for _ in decode(records_of(annexb_of(records)), "copy"))
            except DataError:
                continue
            assert frames
    print(noticed)


if __name__ == "__main__":
    main(*sys.argv[1:])
