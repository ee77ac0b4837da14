"""The H.264 encoder.

`lookahead` measures the source, `plan` gives each picture its type and its place in a `hierarchy`,
`importance` and `rate_control` its quantisers, and `layer_coder` its header and references.
`picture_coder` codes it, and `encoder` drives them all, through a `pipeline`.

Below that all is kernels: `slices` walks the picture, `choose`
decides each macroblock, and `write` turns the decision into bits.
"""
