import io

import pytest

from tests.support.shared import shared_file
from vtools import DataError
from vtools.traces.patterns import read_pattern


def read(text, lost_char="1"):
    return read_pattern(io.BytesIO(text.encode()), lost_char)


@pytest.mark.parametrize(
    "text",
    [
        "0,0,1,0,1\n",
        "0, 0, 1,\n0, 1\n",
        "[0, 0, 1, 0, 1]",
        "0;0;1;0;1;",
        "# run 10, 1 = lost\n001 // 0 were late\n01\n",
        "Run 1\n00101\n",
        "loss pattern\n0,0,1,0,1\n",
        "lost\n0\n0\n1\n0\n1\n",
        '"lost"\nFALSE\nFALSE\nTRUE\nFALSE\nTRUE\n',
        "0.000e+00\n0.000e+00\n1.000e+00\n0.000e+00\n1.000e+00\n",
        "seq,lost\n0,0\n1,0\n2,1\n3,0\n4,1\n",
        ",0\n0,0\n1,0\n2,1\n3,0\n4,1\n",
        "1 0\n2 0\n3 1\n4 0\n5 1\n",
        "65534,0\n65535,0\n0,1\n1,0\n2,1\n",
        "time,marker,is_lost\n0.1,1,0\n0.2,0,0\n0.3,0,1\n0.4,1,0\n0.5,1,1\n",
    ],
)
def test_patterns_as_people_write_them(text):
    assert read(text) == "00101"


@pytest.mark.parametrize(
    "text", ["received\n1\n1\n0\n", "seq,ok\n1,1\n2,1\n3,0\n", "# 0 = lost\n110\n"]
)
def test_a_file_that_says_that_0_is_lost_is_not_read_the_other_way(text):
    assert read(text, "0") == "001"
    with pytest.raises(DataError, match="--lost-char 0"):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lost\n", "no pattern"),
        ("00x10\n00100\n", "line 1 .*'x'"),
        ("lost\nNaN\n0\n", "line 2 .*'N'"),
        ("lost\nabout 0\n0\n", "line 2 .*'a'"),
        ("0,1,,0\n", "line 1 .*empty cell"),
        ("seq,lost\n0,0\n1,\n2,1\n", "line 3 .*empty cell"),
        ("seq,lost\n0,0\n1,2\n", "line 3 .*'2'"),
        ("seq,lost\n0,0\n1,0\n3,1\n", "line 4 .*packet 3 after 1"),
        ("run a,run b\n0,1\n1,0\n", "2 columns"),
        ("3\n8\n9\n", "line 1 .*'3'"),
    ],
)
def test_what_is_unclear_is_refused(text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def test_the_shared_files():
    assert {read_pattern(path) for path in shared_file("typed").glob("pattern*")} == {"0001000011"}
