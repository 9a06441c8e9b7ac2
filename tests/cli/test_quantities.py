import pytest

from netfec.cli import quantities
from netfec.cli.quantities import (
    parse_address,
    parse_listening_address,
    parse_rate,
    parse_share,
    parse_size,
    parse_time,
)
from netfec.errors import UsageError


@pytest.mark.parametrize(
    ("parse", "value", "spellings"),
    [
        (parse_rate, 10e6, ["10M", "10m", "10mbit", "10 Mbit/s", "10Mbps", "1e7", "10,000,000"]),
        (parse_rate, 12e6, ["1.5MB/s", "1,5 MB/s", "1500 kbytes/s", " 12\xa0Mb/s "]),
        (parse_rate, 9600, ["9600", "9.6k", "9600 bps", "9_600"]),
        (parse_rate, 8 * 2**20, ["1MiB/s"]),
        (parse_share, 0.05, ["5%", "0.05", "0,5e-1", ".05", "5 %", "0,050"]),
        (parse_share, 0.005, ["0,5 %"]),
        (parse_share, 1, ["100%"]),
        (parse_time, 0.05, ["50ms", "0.05", "0,05 s", "50000\N{MICRO SIGN}s"]),
        (parse_time, 120, ["2min", "120 seconds"]),
        (parse_size, 20_000_000, ["20MB", "20M", "20 mb", "20000000"]),
        (parse_size, 3 * 2**29, ["1.5 GiB"]),
    ],
)
def test_quantities_are_read_as_people_type_them(parse, value, spellings):
    assert [parse(text) for text in spellings] == pytest.approx([value] * len(spellings))


@pytest.mark.parametrize("parse", [parse_rate, parse_share, parse_size, parse_time])
@pytest.mark.parametrize("text", ["", "fast", "-1", "nan", "inf", "1e999", "1.2.3", "5 apples"])
def test_nonsense_is_refused_with_an_example(parse, text):
    with pytest.raises(UsageError, match="such as"):
        parse(text)


@pytest.mark.parametrize(
    ("parse", "text"),
    [(parse_share, "5"), (parse_share, "1"), (parse_rate, "9,600"), (parse_address, "::1:7000")],
)
def test_what_has_two_readings_says_so(parse, text):
    with pytest.raises(UsageError, match="ambiguous"):
        parse(text)


@pytest.mark.parametrize("text", ["[::1]:7000", "[fe80::1%lo]:1", "localhost:0", "127.0.0.1:65535"])
def test_an_address_prints_as_it_was_typed(text):
    assert str(parse_address(text)) == text


@pytest.mark.parametrize("text", ["", "host", "7000", "h:", "h:65536", "h:-1", "[x]:1", "a b:1"])
def test_a_wrong_address_is_refused(text):
    with pytest.raises(UsageError):
        parse_address(text)


def test_figures_are_written_with_three_digits_and_a_unit():
    assert [quantities.format_size(each) for each in (0, 999, 999_600)] == ["0 B", "999 B", "1 MB"]
    assert quantities.format_rate(12_345_678) == "12.3 Mbit/s"
    assert [quantities.format_time(each) for each in (0.05, 0.9999)] == ["50 ms", "1 s"]


def test_no_host_is_every_address_to_listen_on_and_this_host_to_call():
    assert (parse_listening_address(":7"), parse_address(":7")) == (("", 7), ("0.0.0.0", 7))
