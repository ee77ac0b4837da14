"""The quality layer of Kim, Kim and Lee, its two baselines, and our `mrf-rd`: see docs/mrf.md.

Equation numbers are those of "Robust scalable video transmission using adaptive multiple
reference motion compensated prediction". E1 and E2 are the predictions from the last two
enhancement pictures, and E3 is the base picture.
"""
