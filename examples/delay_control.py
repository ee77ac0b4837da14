"""A rate control of your own: grow while the queue is short, and fall back when it is not.

vt-call clip.mp4 --bitrate 500k --mtu 1200 --capacity 1M --delay 30ms \
    --rate-control examples/delay_control.py:control --plot call.png -o call.vts
"""

import vtools


def control(feedback: vtools.Feedback) -> float:
    delays = [each.arrived - each.sent for each in feedback.receipts if each.arrived is not None]
    if not delays:
        return feedback.rate
    waiting = min(delays[-5:]) - min(delays)
    silent = feedback.unanswered > feedback.round_trip + 0.1
    if waiting > 0.03 or silent or any(each.lost for each in feedback.new):
        return 0.96 * feedback.rate
    return 1.01 * feedback.rate
