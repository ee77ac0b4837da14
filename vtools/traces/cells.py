"""What the readers of text share."""


class BadLineError(Exception):
    """A line's number, and what is wrong with it."""
