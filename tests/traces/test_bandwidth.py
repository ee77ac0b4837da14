import io

import pytest

from vtools import Bandwidth, DataError, OptionError
from vtools.traces.bandwidth_file import read_bandwidth


def read(text, encoding="utf-8"):
    return read_bandwidth(io.BytesIO(text.encode(encoding)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "0 1200\n2.5 300.5",
        "# a comment, with 2 commas, here\n\n0\t1200  # high\n 2.5   300.5\n",
        "seconds,kbit/s\r\n0,1200\r\n2.5,300.5\r\n,\r\n",
        "0, 1200\r2.5, 300.5\r",
        "sep=;\nMessung 3\nZeit;Rate\n0;1.200\n2,5;300,5;\n",
        "0\t1 200\n2,5\t300,5\n",
        "0 1200\n2,5 300,5\n",
        '"time","rate"\n"0","1200"\n"2,5","300,5"\n',
        '0,"1,200"\n2.5,300.5\n',
        "time (ms),rate (Mbit/s)\n0,1.2\n2500,0.3005\n",
        "time (ms) rate (Mbps)\n0 1.2\n2500 0.3005\n",
        "cell,kbps,time_s\na,1200,0\nb,300.5,2.5\n",
        ",seconds,kbps\n0,0,1200\n1,2.5,300.5\n",
        "seconds,note,kbps\n0,,1200\n2.5,tunnel,300.5\n",
        "# time_ms Mbps\n0 1.2\n2500 0.3005\n",
        "# 3 min at 5 Mbps\n0 1200\n2.5 300.5\n",
        "t,kB/s\n0,150\n2.5,37.5625\n",
        "0s 1.2M\n2500ms 300.5 kbit/s\n",
        "0:00 1.2e3\n0:02.5 300.5\n",
        "1700000000 1200\n1700000002.5 300.5\n",
    ],
)
def test_tables_as_people_save_them(text, encoding):
    first, second = read(text, encoding).steps
    assert (*first, *second) == pytest.approx((0, 1_200_000, 2.5, 300_500))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no bandwidth"),
        ("seconds,kbps\n", "holds no bandwidth"),
        ("0 100\n1 fast\n", "line 2 .*not a"),
        ("0,fast\n1,100\n", "line 1 .*not a rate"),
        ("seconds,kbps\nn/a,50\n1,100\n", "line 2 .*not a time"),
        ("0,100\n1,\n2,100\n", "line 2 .*not a"),
        ("0 100\n1 -5\n", "line 2 .*not a rate"),
        ("0 100\n2 100\n1 100\n", "line 3 .*back in time"),
        ("0;1,200\n", "may be 1200 or 1.200"),
        ("0,5,300\n", "3 columns"),
        ("0,300\n1,5,300\n", "line 2 .*not a time and a rate"),
        ("300\n200\n", "line 2 .*Mahimahi"),
        ("kbps\n100\n200\n", "line 1 .*Mahimahi"),
        ("0\n", "0 ms"),
        ("0,100\n#REF!,50\n", "line 2 .*not a time"),
        ("rate (kbps)\n1.5\n", "line 2 .*not a time and a rate"),
    ],
)
def test_what_is_unclear_is_refused_by_line(text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def test_a_mahimahi_trace_repeats():
    assert read("1\n").mean(0.25, 7) == 12e6  # the constant link of Mahimahi's manual
    trace = read("0\n100\n100\n500\n1000\n")
    assert trace.mean(0, 0.25) == trace.mean(3, 3.25) == 3 * 12_000 * 4
    assert trace.deliveries == [0, 100, 100, 500, 1000]
    assert trace.mean(0.6, 0.9) == 0
    assert trace.mean(0, 10) == 5 * 12_000


def test_the_mean_over_steps():
    bandwidth = Bandwidth([(1, 100), (2, 400)])
    assert [bandwidth.mean(*span) for span in ((0, 1), (1, 3), (50, 60))] == [100, 250, 400]
    with pytest.raises(OptionError):
        Bandwidth([(2, 100), (1, 100)])
