"""The three sources of a lost macroblock: a reference, its borders, and the layer below."""
