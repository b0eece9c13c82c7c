"""Every use of CVXPY's and CVXPYgen's internals, as subclasses that leave both untouched.

Left alone, each of the first three classes below would allocate an array of variables ×
parameter entries or more: gigabytes for the halo. The overrides give the same matrices sparsely.
pyproject.toml bounds both versions, and a test compares the output with the stock classes'.
"""

import copy
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.lin_ops.lin_op import CONSTANT_ID
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeMatrixStuffing, ParamConeProg
from cvxpy.reductions.solvers.conic_solvers.qoco_conif import QOCO
from cvxpy.reductions.solvers.solving_chain import SolvingChain
from cvxpygen.canonicalizer import Canonicalizer
from cvxpygen.mappings import (
    Configuration,
    DualVariableInfo,
    ParameterCanon,
    ParameterUpdateLogic,
    UpdatePendingLogic,
)
from cvxpygen.solvers import QOCOInterface
from cvxpygen.writer import CCodeWriter
from scipy import sparse


class _Stuffing(ConeMatrixStuffing):
    def stuffed_objective(self, problem: Any, extractor: Any) -> Any:
        """Hides the constraints' parameters from CVXPY, which makes the objective's map dense."""
        ids = [parameter.id for parameter in problem.objective.parameters()] + [CONSTANT_ID]
        sizes = [extractor.param_to_size[i] for i in ids]
        narrow = copy.copy(extractor)
        narrow.param_to_size = dict(zip(ids, sizes, strict=True))
        narrow.param_id_map = {i: sum(sizes[:k]) for k, i in enumerate(ids)}
        quadratic, linear, x = super().stuffed_objective(problem, narrow)
        columns = np.concatenate(
            [extractor.param_id_map[i] + np.arange(extractor.param_to_size[i]) for i in ids]
        )

        def widen(narrow_map: Any) -> sparse.csc_array:
            entries = sparse.coo_array(narrow_map)
            shape = (entries.shape[0], sum(extractor.param_to_size.values()))
            return sparse.csc_array((entries.data, (entries.row, columns[entries.col])), shape)

        return widen(quadratic), widen(linear), x


class _Formatter(QOCO):
    @classmethod
    def format_constraints(cls, problem: Any, exp_cone_order: Any) -> ParamConeProg:
        """Negates equalities and puts each cone's head before its tail, by renumbering rows."""
        order: list[int] = []
        for constraint in problem.constraints:
            rows = len(order) + np.arange(constraint.size)
            if isinstance(constraint, cp.SOC):
                count = constraint.num_cones()
                rows = np.column_stack([rows[:count], rows[count:].reshape(count, -1)]).ravel()
            order.extend(rows)
        entries = problem.A.tocoo()
        variable, row = np.divmod(entries.row.astype(np.int64), len(order))
        values = np.where(row < problem.cone_dims.zero, -entries.data, entries.data)
        places = (variable * len(order) + np.argsort(order)[row], entries.col)
        return ParamConeProg(
            problem.q,
            problem.x,
            sparse.csc_array((values, places), entries.shape),
            problem.variables,
            problem.var_id_to_col,
            problem.constraints,
            problem.parameters,
            problem.param_id_to_col,
            P=problem.P,
            formatted=True,
        )


class _Canonicalizer(Canonicalizer):
    def _get_dual_variable_info(self, *_: Any) -> DualVariableInfo:
        """No duals: nothing reads them, and CVXPYgen fails on a problem of equalities alone."""
        return DualVariableInfo({}, {}, {}, {}, {}, {})

    def _process_canonical_parameters(
        self, constraints: Any, program: Any, parameters: Any, interface: Any, *_: Any
    ) -> Any:
        """The sparse maps from the parameters to QOCO's P, c, d, A, b, G and h."""
        canon = ParameterCanon(nonzero_d=False)
        names = interface.canon_p_ids
        adjacency = np.zeros((len(names), parameters.num), dtype=bool)
        for index, name in enumerate(names):
            affine = interface.get_affine_map(name, program, constraints)
            if name in interface.canon_p_ids_constr_vec:
                scatter = sparse.eye_array(affine.shape[0], format="csc")[:, affine.indices]
                affine.mapping = scatter @ program.reduced_A.reduced_mat[affine.mapping_rows]
            mapping = sparse.csr_matrix(affine.sign * affine.mapping)
            values = mapping @ parameters.flat_usp
            if name.isupper():
                starts = (
                    interface.indptr_obj
                    if name == "P"
                    else np.searchsorted(affine.mapping_rows, interface.indptr_constr[:-1])
                )
                values = sparse.csc_matrix((values, affine.indices, starts), affine.shape)
            canon.p[name] = values
            canon.p_id_to_mapping[name] = mapping
            canon.p_id_to_changes[name] = mapping[:, :-1].nnz > 0
            canon.p_id_to_size[name] = mapping.shape[0]
            self._update_adjacency_matrix(adjacency, index, parameters, mapping)
        return adjacency, canon, names


class _Problem(cp.Problem):
    def _construct_chain(self, *args: Any, **options: Any) -> SolvingChain:
        chain = super()._construct_chain(*args, **options)
        stuffing = _Stuffing(quad_obj=True, canon_backend=cp.COO_CANON_BACKEND)
        reductions = [*chain.reductions[:-2], stuffing, _Formatter()]
        return SolvingChain(reductions=reductions, solver_context=chain.solver_context)


def canonicalize(problem: cp.Problem) -> tuple[Any, QOCOInterface]:
    """What `Canonicalizer("QOCO").canonicalize` returns, less the duals."""
    return _Canonicalizer(cp.QOCO).canonicalize(_Problem(problem.objective, problem.constraints))


def generate(problem: cp.Problem, folder: Path, setup: str) -> None:
    """Has CVXPYgen write its C to c/include and c/src in the empty `folder`.

    Each solve begins with the C statement `setup`, in place of CVXPYgen's updates of a live
    solver. Those leave the last solve's scaling in QOCO's linear system, so that an answer
    would depend on the solves before it, and one failure could spoil all that follow.
    """
    canon, interface = canonicalize(problem)
    always = UpdatePendingLogic([], extra_condition="1")
    interface.parameter_update_structure = {"init": ParameterUpdateLogic(always, setup)}
    interface.inmemory_preconditioning = False  # QOCO copies its data; spare a third copy
    configuration = Configuration(str(folder), cp.QOCO, "", False, False, False)
    for name in ("include", "src"):
        (folder / "c" / name).mkdir(parents=True)
    writer = CCodeWriter(configuration, canon, interface)
    writer._write_workspace()
    writer._write_solve()
