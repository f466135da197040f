"""Random changes to bytes and to lists of tokens."""

import struct
from collections.abc import Sequence
from random import Random

EDGES = [sign * 2**bits + step for bits in (0, 7, 8, 15, 16, 31, 32, 63) for sign in (1, -1) for step in (-1, 0)]
NUMBERS = [str(edge).encode() for edge in EDGES] + [
    b"1e308",
    b"1e-400",
    b"9" * 39,
    b"0." + b"0" * 40 + b"1",
    b"1e99999",
]
MARKS = [bytes([mark]) for mark in b"\0\t\n\r \"'`\\,;|.:-+()[]{}<>*?$%=\x7f\x80\xc3\xff"]
MARKS += [
    text.encode() for text in ("é", "ß", "İ", "漢", "🙂", "\ufeff", "\u0301", "\u2028", "\r\n", "\\.", "\\u", "\\x")
]


def edge_integer(random: Random) -> bytes:
    return struct.pack("!Q", random.choice(EDGES) % 2**64)[-random.choice((2, 4, 4, 8)) :]


def mutate_bytes(random: Random, original: bytes) -> bytes:
    data = bytearray(original)
    for _ in range(random.choice((1, 1, 1, 2, 3, 6))):
        start = random.randint(0, len(data))
        end = start + random.choice((1, 1, 2, 4, 16))
        match random.randrange(9):
            case 0:
                del data[start:end]
            case 1:
                del data[start:]
            case 2:
                data[start:start] = data[start:end] * random.choice((1, 2, 40, 300))
            case 3:
                data[start : start + 1] = bytes(byte ^ 1 << random.randrange(8) for byte in data[start : start + 1])
            case 4:
                data[start:end] = random.choice(NUMBERS)
            case 5 | 6:
                # Keeps the length, so that a binary value gets past its first check.
                integer = edge_integer(random)
                start -= start % len(integer)
                data[start : start + len(integer)] = integer
            case _:
                data[start : start + random.randrange(2)] = random.choice(MARKS)
    return bytes(data)


def mutate_tokens(random: Random, original: Sequence[bytes], donor: Sequence[bytes]) -> list[bytes]:
    tokens = list(original)
    for _ in range(random.choice((1, 1, 1, 2, 3))):
        start = random.randrange(len(tokens) or 1)
        end = start + random.choice((1, 1, 1, 2, 4))
        source = random.randrange(len(donor))
        match random.randrange(9):
            case 0:
                del tokens[start:end]
            case 1:
                del tokens[start + 1 :]
            case 2:
                tokens[start:start] = tokens[start:end] * random.choice((1, 1, 2, 200))
            case 3:
                tokens[start : end + 1] = reversed(tokens[start : end + 1])
            case 4:
                tokens[start:end] = donor[source : source + random.choice((1, 2, 5))]
            case 5:
                tokens[start:] = donor[source:]
            case 6:
                tokens[start:start] = donor[source : source + random.choice((1, 3))]
            case _:
                replace_literal(random, tokens)
    return tokens


def replace_literal(random: Random, tokens: list[bytes]) -> None:
    """Keeps the statement's syntax, so that it reaches the binder and the parsers of values."""
    places = [place for place, token in enumerate(tokens) if token[:1].isdigit() or token[:1] == b"'"]
    if not places:
        return
    place = random.choice(places)
    if random.random() < 0.2:
        tokens[place] = random.choice((b"NULL ", b"'' ", b"true ", b"$1 ", b"ARRAY[] "))
    elif tokens[place][:1] == b"'":
        tokens[place] = b"'" + mutate_bytes(random, tokens[place].strip(b"' \n")).replace(b"'", b"''") + b"' "
    else:
        tokens[place] = random.choice(NUMBERS) + b" "
