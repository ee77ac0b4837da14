"""Loss patterns: a 0 or a 1 for each packet."""

import logging
import re

from vtools.errors import DataError
from vtools.files import Location, input_name, read_text

_log = logging.getLogger(__name__)


def read_pattern(source: Location, lost_char: str = "1") -> str:
    """The pattern in a text file where `lost_char` marks a loss, as a string where 1 does."""
    name, text = input_name(source), read_text(source)
    if stray := re.search(r"[^01\s]", text):
        line = text.count("\n", 0, stray.start()) + 1
        raise DataError(
            f"{name} has {stray[0]!r} in line {line}; write a pattern with only 0 and 1"
        )
    if not (pattern := "".join(text.split())):
        raise DataError(f"{name} holds no pattern; write one 0 or 1 for each packet")
    if lost_char == "0":
        pattern = pattern.translate(str.maketrans("01", "10"))
    if (share := pattern.count("1") / len(pattern)) > 0.5:
        _log.warning(
            f"{name} loses {share:.0%} of the packets; "
            f"if {lost_char} means received there, use --lost-char {1 - int(lost_char)}"
        )
    return pattern
