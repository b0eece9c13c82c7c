"""A gain schedule in, the flight folder out."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from codegen import image
from codegen.cfs import DEFAULT_SIZE_LIMIT, cfs_names, crc16, in_telemetry, wrap
from codegen.folder import FORMAT, altered, read_manifest, replace_files
from codegen.navigator.tuning import plain_tuning
from codegen.place import in_words
from codegen.requirements import requirements
from codegen.standing import Standing, with_history
from codegen.table import Rounding, design_id, make_table, rounding
from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.problem.design import Design
from ground.problem.gain_schedule import GainSchedule
from ground.problem.scenario import mission_of

_KEYWORDS = re.compile(
    "alignas|alignof|and|and_eq|asm|auto|bitand|bitor|bool|break|case|catch|char|char8_t|char16_t|"
    "char32_t|class|co_await|co_return|co_yield|compl|concept|const|const_cast|consteval|"
    "constexpr|constinit|continue|decltype|default|delete|do|double|dynamic_cast|else|enum|"
    "explicit|export|extern|false|float|for|friend|goto|if|inline|int|long|mutable|namespace|new|"
    "noexcept|not|not_eq|nullptr|operator|or|or_eq|private|protected|public|register|"
    "reinterpret_cast|requires|restrict|return|short|signed|sizeof|static|static_assert|"
    "static_cast|struct|switch|template|this|thread_local|throw|true|try|typedef|typeid|typename|"
    "typeof|typeof_unqual|union|unsigned|using|virtual|void|volatile|wchar_t|while|xor|xor_eq"
)


@dataclass(frozen=True)
class Export:
    """A flight folder, and the figures by which operators know its table."""

    folder: Path
    name: str
    precision: str
    nodes: int
    nx: int
    nu: int
    design_id: str  # the same in either precision
    crc32: int  # of the image; `sgs_activate` takes it
    crc16: int  # of the image, as cFS telemetry shows it
    image_bytes: int
    rounding: Rounding
    burn_units: tuple[str, ...]
    time_unit: str
    cfs_table: str | None  # "APP.Table", where the cFS files were written
    image_version: int = 1
    place: str = ""  # the epoch, centre and axes in words, as far as they are stated
    files: tuple[str, ...] = field(default=(), compare=False, repr=False)  # the generated ones
    navigator_crc32: int = 0  # of the image of the navigator's data; 0 without a navigator

    @classmethod
    def load(cls, folder: str | Path) -> "Export":
        """The export in `folder`. Raises InputError if there is none, or only part of one."""
        facts = read_manifest(Path(folder))
        try:
            if facts.pop("format") == FORMAT and (files := facts.pop("files")):
                table, burn, time = (facts["rounding"][key] for key in ("table", "burn", "time"))
                facts["rounding"] = Rounding(tuple(table), tuple(burn), time)
                facts["burn_units"] = tuple(facts["burn_units"])
                check_name(facts["name"])
                return cls(Path(folder), **facts, files=tuple(files))
        except (KeyError, TypeError):
            pass
        raise InputError(
            f"{folder} holds no complete export that this version reads; run `sigmasteer export`"
        )

    @property
    def image(self) -> Path:
        """The binary table to upload."""
        return self.folder / f"{self.name}_gains.bin"

    @property
    def sequencer(self) -> bool:
        """Whether it has one, as the exports of the first releases do not."""
        return "sgs_sequencer.c" in self.files

    @property
    def navigator_image(self) -> str:
        """The path within the folder of the navigator's data to upload."""
        return f"navigator/{self.name}_navigator.bin"

    def node_times(self, times: FloatArray) -> FloatArray:
        """When flight code is told that the nodes are due, given the design's `times`."""
        return times.astype(self.precision).astype(float) if self.image_version == 1 else times

    def read(self, name: str) -> bytes:
        """One of the export's files, as it stands on the disk."""
        path = self.folder / name
        try:
            return path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; run `sigmasteer export` again") from None

    def altered(self) -> list[str]:
        """The generated files that were edited or removed after the export."""
        return altered(self.folder)

    def describe(self) -> str:
        """A few lines for the terminal."""
        lines = [
            f"Exported {self.name} in {self.precision} to {self.folder}",
            f"  design {self.design_id}; image of {self.image_bytes} bytes, "
            f"CRC-32 0x{self.crc32:08X}",
        ]
        if self.place:
            lines.append(f"  {self.place}")
        if self.navigator_crc32:
            lines.append(f"  navigator, with data of CRC-32 0x{self.navigator_crc32:08X}")
        if self.precision != "float64":
            burn, table = self._by_unit(self.rounding.burn), self._by_unit(self.rounding.table)
            lines.append(
                f"  within the envelope, rounding moves a burn by at most {burn} on an axis\n"
                f"  ({table} from the table alone)"
            )
        if self.rounding.time:
            time = f"{self.rounding.time:.2g} {self.time_unit}".strip()
            flown = "those times" if self.image_version == 1 else "the exact dates from sgs_due"
            lines.append(
                f"  note: {self.precision} moves the table's times by up to {time}; "
                f"fire at {flown}, as `simulate` does"
            )
        if f"{self.name}.fmu" in self.files:
            lines.append(f"  FMI 2.0 co-simulation unit {self.name}.fmu")
        if self.cfs_table:
            lines.append(f"  cFS table {self.cfs_table}, CRC-16 {in_telemetry(self.crc16)}")
            if self.image_bytes > DEFAULT_SIZE_LIMIT:
                lines.append(
                    f"  the table exceeds cFE's default of {DEFAULT_SIZE_LIMIT} bytes; raise "
                    "CFE_PLATFORM_TBL_MAX_SNGL_TABLE_SIZE, or use float32 or fewer nodes"
                )
        return "\n".join(lines)

    def _by_unit(self, errors: tuple[float, ...]) -> str:
        worst: dict[str, float] = {}
        for error, unit in zip(errors, self.burn_units, strict=True):
            worst[unit] = max(error, worst.get(unit, 0))
        return " or ".join(f"{error:.2g} {unit}".strip() for unit, error in worst.items())


def export(
    schedule: GainSchedule,
    folder: str | Path,
    precision: str = "float64",
    cfs: bool | str = False,
    *,
    digest: str | None = None,
    design: Design | None = None,
    tuning: Mapping[str, Any] | None = None,
    fmu: bool = False,
) -> Export:
    """Write the flight C and the table image of `schedule` into `folder`.

    `cfs` adds a cFS application and the `.tbl` file; a string gives the table's "APP.Table" name.
    An earlier export in the folder is replaced whole, and other files are left alone. The
    record of the same design's flights is kept. `digest` names the whole design, as in `Trial`.
    `design` is the one that `schedule` is a part of. Without it, every node may burn, and there
    is no navigator, no list of requirements and no FMU. `tuning` changes what the navigator
    assumes, by scenario keys. `fmu` adds an FMU, which alone needs a compiler.
    """
    from codegen.sources import sources  # Jinja is slow to import, and `design` exports nothing

    check_name(schedule.name)
    mission, tuning = mission_of(design.scenario) if design else None, plain_tuning(tuning)
    table = make_table(schedule, precision, mission.may_burn if mission else None)
    data = image.encode(table)
    names = cfs_names(schedule.name, table.design_id, None if cfs is True else cfs) if cfs else None
    result = Export(
        folder=Path(folder),
        name=schedule.name,
        precision=precision,
        nodes=table.nodes,
        nx=table.nx,
        nu=table.nu,
        design_id=table.design_id,
        crc32=image.crc32_of(data),
        crc16=crc16(data),
        image_bytes=len(data),
        rounding=rounding(schedule, table),
        burn_units=tuple(axis.unit for axis in schedule.controls),
        time_unit=schedule.time_unit,
        cfs_table=names.table if names else None,
        image_version=table.version,
        place=", ".join(in_words(schedule.placement)),
    )
    files = {result.image.name: data}
    if design and mission and (tuning or mission.filter):
        from codegen.navigator.files import navigator_files

        files |= navigator_files(design, precision, tuning)
        result = replace(result, navigator_crc32=image.crc32_of(files[result.navigator_image]))
    assumed = requirements(design, tuning) if design else []
    files = sources(schedule, table, data, names, bool(result.navigator_crc32), assumed) | files
    if names:
        files[f"cfs/{names.file}"] = wrap(data, names)
    if fmu and mission:
        from codegen.fmu import unit_of

        files[f"{schedule.name}.fmu"] = unit_of(schedule, mission, files)
    standing = Standing(
        schedule.name, table.design_id, precision, result.crc32, navigator=result.navigator_crc32
    )
    files |= with_history(standing, result.folder, digest).files(cfs=bool(names))
    facts = {key: value for key, value in asdict(result).items() if key not in ("folder", "files")}
    replace_files(result.folder, files, facts)
    return replace(result, files=tuple(files))


def is_export_of(schedule: GainSchedule, folder: str | Path) -> bool:
    """Whether `folder` holds a complete export that was made from exactly this schedule."""
    try:
        return Export.load(folder).design_id == design_id(schedule)
    except InputError:
        return False


def check_name(name: str) -> None:
    """Raise InputError unless `name` can name an export; call it before a long design."""
    if not re.fullmatch(r"[A-Za-z]\w{0,127}", name, re.ASCII):
        fault = "is not a letter followed by at most 127 letters, digits and underscores"
    elif _KEYWORDS.fullmatch(name):
        fault = "is a keyword of C or C++"
    elif re.match(r"sgs(_|$)", name, re.IGNORECASE):
        fault = "starts with sgs, which the controller's own files use"
    else:
        return
    raise InputError(f'the name {name!r} {fault}; give one such as "halo_gains"')
