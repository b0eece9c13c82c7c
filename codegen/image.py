"""The binary table image, as docs/image-format.md defines it."""

import math
import struct
import zlib
from pathlib import Path

import numpy as np

from codegen import cfs, place
from codegen.status import Status
from codegen.table import MAX_AXES, MAX_NODES, Table
from ground.errors import InputError

MAGIC = b"SGST"
VERSIONS = (1, 2)  # the second adds the remainders of the times
LABEL_BYTES = 220  # with the place record, where there is one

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
HEADER = struct.Struct(f">{''.join(_FIELDS.values())}{LABEL_BYTES}s")


def offsets_of(fields: dict[str, str], start: int) -> dict[str, int]:
    """Where each field begins, given its `struct` code."""
    codes = list(fields.values())
    return {
        name: start + struct.calcsize(f">{''.join(codes[:i])}") for i, name in enumerate(fields)
    }


OFFSETS = offsets_of(_FIELDS, 0) | offsets_of(place.FIELDS, HEADER.size - place.RECORD.size)


def encode(table: Table) -> bytes:
    """The image of `table`."""
    text, record = table.label.encode("ascii", "backslashreplace"), table.place.pack()
    room = LABEL_BYTES - len(record)
    label = (text.ljust(room, b"\0") if len(text) <= room else text[: room - 3] + b"...") + record
    sizes = table.real_bytes, table.nodes, table.nx, table.nu
    header = HEADER.pack(
        MAGIC, table.version, *sizes, table.conventions, bytes.fromhex(table.design_id), label
    )
    return with_crc(header + table.values.astype(f">f{table.real_bytes}").tobytes())


def decode(image: bytes) -> Table:
    """The table in `image`. Raises InputError for what the flight loader would reject."""
    _require(image[:4] == MAGIC, Status.BAD_MAGIC)
    _require(len(image) >= HEADER.size + 4, Status.BAD_LENGTH)
    _, version, width, nodes, nx, nu, conventions, design, label = HEADER.unpack_from(image)
    _require(version in VERSIONS, Status.BAD_VERSION, f" ({version}, not 1 to {VERSIONS[-1]})")
    _require(width in (4, 8), Status.BAD_PRECISION, f" ({width} bytes a number)")
    _require(
        2 <= nodes <= MAX_NODES and 1 <= nx <= MAX_AXES and 1 <= nu <= MAX_AXES,
        Status.BAD_DIMENSIONS,
        f" than a table can ({nodes} nodes, {nx} states, {nu} controls)",
    )
    burns = nodes - 1
    shapes = [(nodes,), (burns, nx), (burns, nu), (burns, nu, nx), (burns, nx * (nx + 1) // 2)]
    shapes.append((nodes if version > 1 else 0,))
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    length = HEADER.size + width * int(ends[-1]) + 4
    _require(len(image) == length, Status.BAD_LENGTH, f" ({len(image)} bytes, not {length})")
    _require(image == with_crc(image[:-4]), Status.BAD_CRC)

    values = np.frombuffer(image[HEADER.size : -4], f">f{width}").astype(f"f{width}")
    label, where = place.split_label(label)
    _require(bool(np.isfinite(values).all() and np.isfinite(where.body).all()), Status.BAD_VALUE)
    _require(bool((values[1:nodes] > values[:burns]).all()), Status.BAD_ORDER)
    parts = zip(np.split(values, ends[:-1]), shapes, strict=True)
    times, mean, feedforward, gain, whitening, remainders = (p.reshape(s) for p, s in parts)
    text = "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in label.rstrip(b"\0"))
    return Table(
        design_id=design.hex().upper(),
        conventions=conventions,
        label=text,
        times=times,
        mean=mean,
        feedforward=feedforward,
        gain=gain,
        whitening=whitening,
        remainders=remainders,
        place=where,
    )


def with_crc(body: bytes) -> bytes:
    """`body`, then its CRC-32."""
    return body + zlib.crc32(body).to_bytes(4, "big")


def crc32_of(image: bytes) -> int:
    """The CRC-32 that an image carries, by which it is activated."""
    return int.from_bytes(image[-4:], "big")


def describe(path: str | Path) -> str:
    """What a table image or a cFS `.tbl` file holds, as text. Raises InputError if it is bad."""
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

    constants = ", ".join(f"{value:.7g}" for value in table.place.body if value)
    facts = {
        "label": table.label.split("; "),
        "design": [table.design_id],
        "format": [f"version {table.version}, {table.precision}, {len(image)} bytes"],
        "dimensions": [f"{table.nodes} nodes, {table.nx} states, {table.nu} controls"],
        "conventions": [f"0x{table.conventions:08X}"],
        "bound to": [_binding(table.place)],
        "body": [f"known by the constants {constants}"] if constants else [],
        "CRC-32": [f"0x{crc32_of(image):08X}, valid"],
        "cFS CRC-16": [cfs.in_telemetry(cfs.crc16(image))],
        "cFS table": [cfs_name] if cfs_name else [],
    }
    lines = [
        f"{'' if index else key:<14}{line}"
        for key, text in facts.items()
        for index, line in enumerate(text)
    ]
    return "\n".join([*lines, "", *_node_lines(table)])


def _binding(where: place.Place) -> str:
    body = "its body" if where.centre or any(where.body) else "no body"
    return f"{body}, and {'its named axes' if where.frame else 'no named axes'}"


def _node_lines(table: Table) -> list[str]:
    dates = [""] * (table.nodes + 1)
    if table.place.epoch is not None:
        from ground.world.astro.epochs import dated

        epoch = table.place.epoch / place.MICROSECONDS
        dates = ["due", *(dated(epoch, time) for time in table.due)]
    lines = [f"{'node':>5}{'time':>18}{'|feedforward|':>16}{'largest |gain|':>16}"]
    for node, time in enumerate(table.due[:-1]):
        size, gain = math.hypot(*table.feedforward[node]), np.abs(table.gain[node]).max()
        lines.append(f"{node:>5}{time:>18.12g}{size:>16.6g}{gain:>16.6g}")
    lines.append(f"{table.nodes - 1:>5}{table.due[-1]:>18.12g}{'':>32}")
    return [f"{line}  {date}".rstrip() for line, date in zip(lines, dates, strict=True)]


def _require(holds: bool, fault: Status, detail: str = "") -> None:
    if not holds:
        raise InputError(fault.meaning + detail)
