"""The serial protocol's constants, from which both of its ends are built (docs/protocol.md)."""

import struct
from enum import IntEnum

VERSION = 1
FRAME_BYTES = 1024  # the longest frame, with its CRC and before escaping
REPLY_BIT = 0x80

REQUEST = struct.Struct(">BBI")  # version, kind, tag
REPLY = struct.Struct(">BBIBI")  # version, kind, tag, status, CRC-32 of the active table
TIME = struct.Struct(">q")  # in microseconds, as the flight C counts


class Kind(IntEnum):
    """What a request asks for."""

    HELLO = 1
    WRITE = 2
    LOAD = 3
    ACTIVATE = 4
    COMMAND = 5
    SEQUENCE = 6
    NEXT_BURN = 7
    NAVIGATOR = 8
    NAVIGATOR_LOAD = 9
    START = 10
    COPY = 11
    MEASURE = 12
    BURN = 13
    PREDICT = 14
