"""The closed loop: an encoder, a channel, and the way back from the receiver."""
