"""NASA cFS table files. The payload is the table image, so one file suits either byte order."""

import re
import struct
from dataclasses import dataclass

from ground.errors import InputError

MAGIC = b"cFE1"
DEFAULT_SIZE_LIMIT = 16384  # CFE_PLATFORM_TBL_MAX_SNGL_TABLE_SIZE, as cFE ships

# cFE's file header, then its table header, with the default string lengths.
_HEADER = struct.Struct(">4s7I32s3I40s")
_SUBTYPE = 8
_FILE_HEADER_BYTES = 64


@dataclass(frozen=True)
class CfsNames:
    """The arguments of `CFE_TBL_FILEDEF`."""

    table: str  # "APP.Table"
    description: str
    file: str

    @property
    def app(self) -> str:
        """The name under which cFE must start the application, as it owns the table."""
        return self.table.partition(".")[0]

    @property
    def module(self) -> str:
        """The application's folder and file, short enough for OSAL with ".so" after it."""
        return self.app.lower()[:16]


def cfs_names(name: str, design_id: str, table: str | None) -> CfsNames:
    """Names within cFE's default lengths. `table` defaults to "SGS." and the export's name."""
    short = name[:15]
    table = table or f"SGS.{short}"
    if not re.fullmatch(r"[A-Za-z_]\w{0,18}\.[A-Za-z_]\w{0,14}", table, re.ASCII):
        raise InputError(
            f"the cFS table name is {table!r}; give APP.Table in letters, digits and underscores, "
            "with at most 19 for the app and 15 for the table"
        )
    return CfsNames(table, f"Gains_{design_id}", f"{short}.tbl")


def wrap(image: bytes, names: CfsNames) -> bytes:
    """The `.tbl` file that elf2cfetbl makes by default: identifiers and time are zero."""
    file_header = MAGIC, _SUBTYPE, _FILE_HEADER_BYTES, 0, 0, 0, 0, 0, names.description.encode()
    return _HEADER.pack(*file_header, 0, 0, len(image), names.table.encode()) + image


def unwrap(data: bytes) -> tuple[str, bytes]:
    """The table name and the payload of a `.tbl` file."""
    if len(data) >= _HEADER.size:
        _, subtype, *_, offset, count, name = _HEADER.unpack_from(data)
        if (subtype, offset, count) == (_SUBTYPE, 0, len(data) - _HEADER.size):
            printable = re.sub(rb"[^ -~]", b"?", name.partition(b"\0")[0])
            return printable.decode(), data[_HEADER.size :]
    raise InputError("the file is not a whole cFS table with cFE's default header lengths")


def crc16(payload: bytes) -> int:
    """CRC-16/ARC, which cFE's table services report in telemetry."""
    crc = 0
    for byte in payload:
        crc = (crc >> 8) ^ _CRC16_STEPS[(crc ^ byte) & 0xFF]
    return crc


def in_telemetry(crc: int) -> str:
    """A CRC-16 as operators see it. Before 7.0.0, cFE extends its sign to 32 bits."""
    extended = f" (0xFFFF{crc:04X} before cFE 7.0.0)" if crc & 0x8000 else ""
    return f"0x{crc:04X}{extended}"


def _crc16_step(crc: int) -> int:
    for _ in range(8):
        crc = (crc >> 1) ^ (0xA001 * (crc & 1))
    return crc


_CRC16_STEPS = [_crc16_step(byte) for byte in range(256)]
