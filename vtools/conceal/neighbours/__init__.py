"""What surrounds a lost macroblock: which neighbours arrived, and how they moved."""
