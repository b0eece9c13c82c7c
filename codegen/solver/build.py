"""The shared library for a program's structure, from the cache or the compiler."""

import hashlib
import platform
from importlib.metadata import version
from pathlib import Path

from codegen.compiler import build_library, host_compiler, run_compiler
from codegen.solver import sources
from codegen.solver.cache import cached
from codegen.solver.structure import check_size, fingerprint
from ground.convex import conic
from ground.convex.conic import ConicProgram


def solver_library(program: ConicProgram) -> Path:
    """The library that exports `sgs_subproblem_solve` for programs of this structure."""
    check_size(program)
    tools = _tools()
    name = f"solver-{_digest(tools, fingerprint(program))}.so"
    return cached(name, lambda target: _compile(program, tools, target))


def _compile(program: ConicProgram, tools: str, target: Path) -> None:
    # CVXPYgen's globals have names as plain as `x`, which must not meet another library's.
    flags = [*sources.FLAGS, "-fvisibility=hidden", *(f"-I{path}" for path in sources.INCLUDES)]
    qoco = sources.qoco_sources()

    def compile_qoco(unit: Path) -> None:
        sources.write_files(qoco, unit.parent)
        run_compiler(["-c", "-fPIC", sources.QOCO_UNIT, "-o", unit, *flags], unit.parent)

    # QOCO is the same for every structure, and most of a small solver's build.
    qoco_object = cached(f"qoco-{tools}.o", compile_qoco)
    files = qoco | sources.driver_sources(program) | sources.cvxpygen_sources(program)
    sources.write_files(files, target.parent)
    build_library([*sources.SOLVER_UNITS, qoco_object], target, [*flags, "-lm"], target.parent)


def _tools() -> str:
    """A digest of all but the structure that decides what is built, with nothing rendered."""
    sources.cvxpygen_file("")  # names the mend if it is not installed
    generator = [version(name) for name in ("cvxpy", "cvxpygen")]
    compiler = host_compiler(), run_compiler(["--version"]), platform.system(), platform.machine()
    return _digest(generator, compiler, [path.read_bytes() for path in _own_files()])


def _own_files() -> list[Path]:
    """This package, the CVXPY statement, and the templates, whether installed or in a checkout."""
    here, statement = Path(__file__).parent, Path(conic.__file__).with_name("statement.py")
    templates = [path for root in here.parents[:2] for path in root.glob("templates/solver/*")]
    return [*sorted(here.glob("*.py")), statement, *sorted(templates)]


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
