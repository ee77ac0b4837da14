"""HTML in which text is always escaped, unless it is marked as HTML already."""

import base64
import html
import re
from collections.abc import Iterable

_VOID = ("img", "meta", "br", "wbr")


class Html(str):
    """Markup, as opposed to text."""


Content = str | Iterable["Content"]


def join(content: Content) -> Html:
    if isinstance(content, str):
        return content if isinstance(content, Html) else Html(html.escape(content))
    return Html("".join(map(join, content)))


def tag(element: str, /, *content: Content, **attributes: str) -> Html:
    """An element. `class_` gives the attribute `class`, and an empty attribute is left out."""
    start = element + "".join(
        f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items() if value
    )
    return Html(f"<{start}>" if element in _VOID else f"<{start}>{join(content)}</{element}>")


def breakable(text: str) -> Content:
    """Text whose long words may break after their punctuation, as `a_long_file_name.py` may."""
    parts: list[Content] = []
    for word in re.split(r"(\s+)", text):
        pieces = re.findall(r"[^_/.:=,]{0,20}[_/.:=,]?", word) if len(word) > 20 else [word]
        parts += [pieces[0], [(tag("wbr"), piece) for piece in pieces[1:] if piece]]
    return parts


def image(data: bytes, kind: str, description: str, **attributes: str) -> Html:
    source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
    return tag("img", src=source, alt=description, **attributes)
