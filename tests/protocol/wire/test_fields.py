import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from netfec.protocol.wire import fields
from netfec.protocol.wire.datagram import with_crc, without_crc
from netfec.protocol.wire.fields import FieldReader, MalformedError


@given(st.integers(0, 2**35 - 1))
def test_a_varint_reads_back(value):
    reader = FieldReader(fields.varint(value))
    assert (reader.varint(), reader.more) == (value, False)


def test_a_varint_has_its_low_bits_first():
    assert fields.varint(300) == b"\xac\x02"


@given(st.integers(2**31, 2**48), st.integers(-(2**31), 2**31 - 1))
def test_32_bits_give_back_any_number_nearby(near, distance):
    assert fields.expand((near + distance) % 2**32, near) == near + distance


@given(st.integers(0, 2**40), st.integers(0, 0xFFFF))
def test_a_position_reads_back(block, index):
    place = fields.position(block, index)
    assert FieldReader(fields.pack_position(place)).position(fields.position(block + 4096)) == place


@pytest.mark.parametrize(
    ("field", "read"),
    [
        (b"\x80", FieldReader.varint),
        (b"\x80" * 5 + b"\x01", FieldReader.varint),
        (bytes(4) + fields.varint(1 << 16), lambda reader: reader.position(0)),
        (bytes(3), lambda reader: reader.fields(struct.Struct("!I"))),
    ],
)
def test_a_short_or_oversized_field_is_malformed(field, read):
    with pytest.raises(MalformedError):
        read(FieldReader(field))


def test_the_checksum_is_crc32c():
    assert with_crc(b"123456789") == b"123456789\xe3\x06\x92\x83"


def test_any_flipped_bit_fails_the_checksum():
    datagram = with_crc(b"some content")
    assert without_crc(datagram) == b"some content"
    for bit in range(8 * len(datagram)):
        with pytest.raises(MalformedError):
            without_crc((int.from_bytes(datagram) ^ 1 << bit).to_bytes(len(datagram)))
