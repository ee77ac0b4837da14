"""What a stream holds and how it was made, as plain data."""

import os
from typing import Any

from vtools.checks import checked
from vtools.container.records import Packet, Records
from vtools.container.stats import StreamStats
from vtools.container.writer import write_vts


@checked
def describe_stream(records: Records) -> dict[str, Any]:
    """Read a whole stream and return what `vt-info --json` prints (docs/commands.md)."""
    stats = StreamStats()
    with open(os.devnull, "wb") as nowhere:
        vts_bytes = write_vts(stats.watch(records), nowhere)
    header, video = stats.header, stats.header.video
    return {
        "codec": header.codec,
        "width": video.width,
        "height": video.height,
        "fps": float(video.fps),
        "fps_exact": f"{video.fps.numerator}/{video.fps.denominator}",
        "aspect": video.aspect and f"{video.aspect.numerator}:{video.aspect.denominator}",
        "full_range": video.full_range,
        "views": header.views,
        "parameters": dict(header.parameters),
        "frames": stats.frames,
        "seconds": stats.seconds,
        "gops": stats.gops,
        "idr_gops": stats.idr_gops,
        "packets": stats.packets,
        "packets_lost": stats.packets_lost,
        "packets_cut": stats.packets_cut,
        "loss_rate": stats.loss_rate,
        "mean_burst": stats.mean_burst,
        "largest_packet": stats.largest_packet,
        "kbps": stats.kbps,
        "source_bytes": stats.source_bytes,
        "parity_bytes": stats.parity_bytes,
        "framing_bytes": vts_bytes - (stats.source_bytes - stats.lost_bytes),
        "layers": [
            {
                **layer._asdict(),
                "pictures": totals.pictures,
                "packets": totals.packets,
                "packets_lost": totals.packets_lost,
                "packets_cut": totals.packets_cut,
                "bytes": totals.size,
                "kbps": stats.kbps_of(totals.size),
            }
            for layer, totals in sorted(stats.layers.items())
        ],
        "history": [
            {"tool": entry.tool, "options": dict(entry.options)} for entry in stats.history
        ],
    }


def describe_packet(packet: Packet) -> dict[str, int]:
    """One row of `vt-info --packets`."""
    return {
        "sequence": packet.sequence,
        "frame": packet.frame,
        **packet.layer._asdict(),
        "bytes": packet.size,
        "arrived": len(packet.payload or b""),
        "idr": packet.idr,
        "truncatable": packet.truncatable,
        "lost": packet.lost,
        "cut": packet.cut,
    }
