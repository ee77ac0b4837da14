"""Records of a network, as people save them: bandwidths, Mahimahi traces and loss patterns."""
