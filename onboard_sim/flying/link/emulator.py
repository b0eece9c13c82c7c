"""The reference firmware, built for a Cortex-M4 and run under QEMU."""

import ctypes
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from codegen.compiler import run_tool
from codegen.export import Export
from ground.errors import ToolError
from onboard_sim.flying.link.remote import LinkController, serial_controller
from onboard_sim.flying.navigator_code import NavigatorCode, exported_code

COMPILER = "arm-none-eabi-gcc"
EMULATOR = "qemu-system-arm"
CORTEX_M4_FLAGS = (
    *("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"),
    *("-std=c99", "-O2", "-ffp-contract=off", "-ffreestanding"),
)
BOARD = ("-machine", "mps2-an386", "-nodefaults", "-nic", "none", "-display", "none")

_INSTALL = (
    "on Debian or Ubuntu, run "
    "`apt install gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm`"
)
_TIMEOUT_SECONDS = 5.0  # generous, as the emulator may be waiting for a core
_PR_SET_PDEATHSIG = 1


def build_firmware(export: Export, elf: Path, navigator: NavigatorCode | None = None) -> None:
    """Build the reference firmware of `export`. Only a `navigator` needs a C library."""
    sources = [
        *("sgs_controller.c", "sgs_loader.c", f"{export.name}_gains.c", "link/sgs_link.c"),
        *(["sgs_sequencer.c"] if export.sequencer else []),
        *(f"selftest/{export.name}_selftest.c", "cortex_m4/main.c", "cortex_m4/mps2_an386.c"),
    ]
    with tempfile.TemporaryDirectory(prefix="sigmasteer-") as scratch:
        added, libraries = list[str](), ["-lgcc"]
        if navigator and export.navigator_crc32:
            added, libraries = (
                _with_navigator(export, navigator, Path(scratch)),
                ["-lm", "-lc", "-lgcc"],
            )
        link = ["-nostdlib", "-T", "cortex_m4/mps2_an386.ld", *libraries, "-o", str(elf.absolute())]
        run_tool(
            [COMPILER, *CORTEX_M4_FLAGS, "-I.", "-Ilink", "-Iselftest", *sources, *added, *link],
            "export again, and mend what it reports" if shutil.which(COMPILER) else _INSTALL,
            cwd=export.folder,
        )


def _with_navigator(export: Export, code: NavigatorCode, scratch: Path) -> list[str]:
    """Write the navigator's own files into `scratch`, and return the compiler's arguments."""
    if not Path(run_tool([COMPILER, "-print-file-name=libm.a"], _INSTALL).strip()).is_file():
        raise ToolError(f"the navigator needs a C library for {COMPILER}; {_INSTALL}")
    own = {name: text for name, text in code.sources if name not in export.files}
    for name, text in own.items():
        (scratch / name).write_text(text, encoding="utf-8")
    stem = f"{export.name}_navigator"
    loader = [f"{stem}_loader.c"] if code.defines("VALUES") else []
    units = [str(scratch / name) for name in (*code.units, *loader) if name in own]
    flags = "-DSGS_WITH_NAVIGATOR", "-Ilink/navigator", f"-I{scratch}"
    return [*flags, f"link/navigator/{stem}_link.c", *units]


@contextmanager
def emulated_controller(
    folder: str | Path, navigator: NavigatorCode | None = None
) -> Iterator[LinkController]:
    """Build the export's firmware, boot it under QEMU, upload its image, and yield the controller.

    `navigator` is built in place of the export's. The serial port is a loopback socket. QEMU ends
    on leaving, whatever the reason.
    """
    export = Export.load(folder)
    if os.name != "posix":
        raise ToolError("the emulator needs Linux or macOS; on Windows, run it under WSL")
    if not shutil.which(EMULATOR):
        raise ToolError(f"{EMULATOR} was not found; {_INSTALL}")
    with tempfile.TemporaryDirectory(prefix="sigmasteer-") as scratch:
        elf = Path(scratch, "firmware.elf")
        build_firmware(export, elf, navigator or exported_code(export))
        with (
            _boot(elf) as url,
            serial_controller(
                folder, url, timeout=_TIMEOUT_SECONDS, name="the emulated Cortex-M4"
            ) as controller,
        ):
            yield controller


@contextmanager
def _boot(elf: Path) -> Iterator[str]:
    """Run QEMU, and yield the pyserial URL of its UART."""
    log = elf.with_suffix(".log")
    # QEMU inherits a socket that already listens, so there is no race for the port or the boot.
    with socket.create_server(("127.0.0.1", 0)) as listener, log.open("wb") as output:
        url = f"socket://127.0.0.1:{listener.getsockname()[1]}"
        uart = f"socket,id=uart,fd={listener.fileno()},server=on,wait=on,nodelay=on"
        try:
            process = subprocess.Popen(
                [EMULATOR, *BOARD, "-chardev", uart, "-serial", "chardev:uart", "-kernel", elf],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=[listener.fileno()],
                preexec_fn=_die_with_parent(),
            )
        except OSError as error:
            raise ToolError(f"{EMULATOR} did not start ({error.strerror}); {_INSTALL}") from None
    try:
        yield url
    except ToolError as error:
        try:
            status = process.wait(0.2)
        except subprocess.TimeoutExpired:
            raise error from None
        said = log.read_text(errors="replace").strip()
        raise ToolError(
            f"{EMULATOR} ended with status {status}; it must be version 5.2 or later, and left "
            f"running\n{said}"
        ) from None
    finally:
        process.kill()
        process.wait()


def _die_with_parent() -> Callable[[], object] | None:
    """On Linux, has the kernel end QEMU even when this process is killed outright."""
    if sys.platform != "linux":
        return None
    return partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, int(signal.SIGKILL))
