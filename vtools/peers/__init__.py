"""Other people's encoders and FFmpeg's decoders, to compare with. docs/peers.md describes them."""
