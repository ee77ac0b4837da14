"""The public encoder and decoder, whatever the codec, and the table that picks one."""
