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

# CVXPYgen's globals have names as plain as `x`, which must not meet another library's.
_FLAGS = (*sources.FLAGS, "-fvisibility=hidden", *(f"-I{path}" for path in sources.INCLUDES))


def solver_library(program: ConicProgram) -> Path:
    """The library that exports `sgs_subproblem_solve` for programs of this structure."""
    check_size(program)
    qoco, driver = sources.qoco_sources(), sources.driver_sources(program)
    compiler = (host_compiler(), run_compiler(["--version"]), platform.system(), platform.machine())
    qoco_key = _key(compiler, _FLAGS, qoco)

    def compile_qoco(target: Path) -> None:
        sources.write_files(qoco, target.parent)
        run_compiler(["-c", "-fPIC", sources.QOCO_UNIT, "-o", target, *_FLAGS], target.parent)

    def compile_solver(target: Path) -> None:
        # QOCO is the same for every structure, and most of a small solver's build.
        qoco_object = cached(f"qoco-{qoco_key}.o", compile_qoco)
        sources.write_files(qoco | driver | sources.cvxpygen_sources(program), target.parent)
        build_library([*sources.SOLVER_UNITS, qoco_object], target, [*_FLAGS, "-lm"], target.parent)

    key = _key(qoco_key, driver, fingerprint(program), _generator())
    return cached(f"solver-{key}.so", compile_solver)


def _generator() -> list[object]:
    """All that decides what CVXPYgen writes for a structure."""
    statement = Path(conic.__file__).with_name("statement.py")  # importing it would load CVXPY
    ours = [path.read_bytes() for path in (*sorted(Path(__file__).parent.glob("*.py")), statement)]
    tools = [version(name) for name in ("cvxpy", "cvxpygen")]
    return [tools, ours, sources.setup_call()]


def _key(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
