"""The binary table image, as docs/image-format.md defines it."""

import math
import struct
import zlib
from pathlib import Path

import numpy as np

from codegen.status import Status
from codegen.table import MAX_AXES, MAX_NODES, Table
from ground.errors import InputError

MAGIC = b"SGST"
VERSION = 1
LABEL_BYTES = 220

_FIELDS = {
    "magic": "4s",
    "version": "I",
    "real_bytes": "I",
    "nodes": "I",
    "nx": "I",
    "nu": "I",
    "conventions": "I",
    "design": "8s",
}
OFFSETS = {
    name: struct.calcsize(">" + "".join(list(_FIELDS.values())[:index]))
    for index, name in enumerate(_FIELDS)
}
HEADER = struct.Struct(f">{''.join(_FIELDS.values())}{LABEL_BYTES}s")


def encode(table: Table) -> bytes:
    """The image of `table`."""
    label = table.label.encode("ascii", "backslashreplace")
    if len(label) > LABEL_BYTES:
        label = label[: LABEL_BYTES - 3] + b"..."
    sizes = table.real_bytes, table.nodes, table.nx, table.nu
    header = HEADER.pack(
        MAGIC, VERSION, *sizes, table.conventions, bytes.fromhex(table.design_id), label
    )
    return with_crc(header + table.values.astype(f">f{table.real_bytes}").tobytes())


def decode(image: bytes) -> Table:
    """The table in `image`. Raises InputError for what the flight loader would reject."""
    _require(image[:4] == MAGIC, Status.BAD_MAGIC)
    _require(len(image) >= HEADER.size + 4, Status.BAD_LENGTH)
    _, version, width, nodes, nx, nu, conventions, design, label = HEADER.unpack_from(image)
    _require(version == VERSION, Status.BAD_VERSION, f" ({version}, not {VERSION})")
    _require(width in (4, 8), Status.BAD_PRECISION, f" ({width} bytes a number)")
    _require(
        2 <= nodes <= MAX_NODES and 1 <= nx <= MAX_AXES and 1 <= nu <= MAX_AXES,
        Status.BAD_DIMENSIONS,
        f" than a table can ({nodes} nodes, {nx} states, {nu} controls)",
    )
    burns = nodes - 1
    shapes = (nodes,), (burns, nx), (burns, nu), (burns, nu, nx), (burns, nx * (nx + 1) // 2)
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    length = HEADER.size + width * int(ends[-1]) + 4
    _require(len(image) == length, Status.BAD_LENGTH, f" ({len(image)} bytes, not {length})")
    _require(image == with_crc(image[:-4]), Status.BAD_CRC)

    values = np.frombuffer(image[HEADER.size : -4], f">f{width}").astype(f"f{width}")
    _require(bool(np.isfinite(values).all()), Status.BAD_VALUE)
    _require(bool((values[1:nodes] > values[:burns]).all()), Status.BAD_ORDER)
    parts = zip(np.split(values, ends[:-1]), shapes, strict=True)
    text = "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in label.rstrip(b"\0"))
    return Table(design.hex().upper(), conventions, text, *(p.reshape(s) for p, s in parts))


def with_crc(body: bytes) -> bytes:
    """`body`, then its CRC-32."""
    return body + zlib.crc32(body).to_bytes(4, "big")


def crc32_of(image: bytes) -> int:
    """The CRC-32 that an image carries, by which it is activated."""
    return int.from_bytes(image[-4:], "big")


def describe(path: str | Path) -> str:
    """What a table image or a cFS `.tbl` file holds, as text. Raises InputError if it is bad."""
    from codegen import cfs

    try:
        with Path(path).open("rb") as file:
            start = file.read(4)  # so that a huge file of another kind is not read whole
            data = start + file.read() if start in (MAGIC, cfs.MAGIC) else start
        cfs_name, image = cfs.unwrap(data) if start == cfs.MAGIC else (None, data)
        table = decode(image)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; give the NAME_gains.bin or .tbl file of an export"
        ) from None
    except InputError as error:
        raise InputError(
            f"{path}: {error}; give an undamaged NAME_gains.bin or .tbl file, or export again"
        ) from None

    facts = {
        "label": table.label.replace("; ", "\n" + 14 * " "),
        "design": table.design_id,
        "format": f"version {VERSION}, {table.precision}, {len(image)} bytes",
        "dimensions": f"{table.nodes} nodes, {table.nx} states, {table.nu} controls",
        "conventions": f"0x{table.conventions:08X}",
        "CRC-32": f"0x{crc32_of(image):08X}, valid",
        "cFS CRC-16": f"0x{cfs.crc16(image):04X}",
    } | ({"cFS table": cfs_name} if cfs_name else {})
    lines = [f"{key:<14}{value}" for key, value in facts.items()]
    lines += ["", f"{'node':>5}{'time':>18}{'|feedforward|':>16}{'largest |gain|':>16}"]
    for node, time in enumerate(table.times[:-1]):
        size, gain = math.hypot(*table.feedforward[node]), np.abs(table.gain[node]).max()
        lines.append(f"{node:>5}{time:>18.10g}{size:>16.6g}{gain:>16.6g}")
    return "\n".join([*lines, f"{table.nodes - 1:>5}{table.times[-1]:>18.10g}"])


def _require(holds: bool, fault: Status, detail: str = "") -> None:
    if not holds:
        raise InputError(fault.meaning + detail)
