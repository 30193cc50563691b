"""Thrift's compact protocol, as far as Parquet's page headers and footer need it."""

from collections.abc import Sequence

Value = tuple[int, bytes]
"""A type's number, and what follows the field's header."""

FALSE: Value = 2, b""


def varint(number: int) -> bytes:
    """Seven bits to a byte, the lowest first."""
    digits = bytearray()
    while number > 127:
        digits.append(number & 127 | 128)
        number >>= 7
    digits.append(number)
    return bytes(digits)


def signed(number: int) -> bytes:
    return varint(2 * number if number >= 0 else -2 * number - 1)


def i32(number: int) -> Value:
    return 5, signed(number)


def i64(number: int) -> Value:
    return 6, signed(number)


def binary(content: bytes) -> Value:
    return 8, varint(len(content)) + content


def listed(items: Sequence[Value]) -> Value:
    """An empty list is taken to be of structs."""
    kind, count = items[0][0] if items else 12, len(items)
    header = bytes([count << 4 | kind]) if count < 15 else bytes([15 << 4 | kind]) + varint(count)
    return 9, header + b"".join([content for _, content in items])


def struct(fields: dict[int, Value]) -> Value:
    """By number, which rises by at most 15 from each field to the next."""
    content, last = bytearray(), 0
    for number, (kind, value) in fields.items():
        content.append((number - last) << 4 | kind)
        content += value
        last = number
    content.append(0)
    return 12, bytes(content)
