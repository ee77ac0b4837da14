"""H.264 over RTP, whatever file holds the packets."""
