import tracemalloc

import numpy as np
import pytest
from cvxpygen.canonicalizer import Canonicalizer
from scipy import sparse

from codegen.solver.internals import canonicalize
from codegen.solver.parametrised import parametrised

pytestmark = pytest.mark.filterwarnings("ignore:Reading from a sparse CVXPY expression")


def dense(array):
    return array.toarray() if sparse.issparse(array) else array


def test_the_overrides_give_what_stock_cvxpygen_gives(planted):
    program, _ = planted()
    ours, _ = canonicalize(parametrised(program))
    stock, _ = Canonicalizer("QOCO").canonicalize(parametrised(program))
    assert ours.parameter_info.col_to_name_usp == stock.parameter_info.col_to_name_usp
    ours, stock = ours.parameter_canon, stock.parameter_canon
    assert ours.p_id_to_changes == stock.p_id_to_changes
    assert ours.p_id_to_size == stock.p_id_to_size
    assert ours.user_p_name_to_canon_outdated == stock.user_p_name_to_canon_outdated
    for name in "PcdAbGh":
        assert np.array_equal(dense(ours.p[name]), dense(stock.p[name]))
        assert (ours.p_id_to_mapping[name] != stock.p_id_to_mapping[name]).nnz == 0


def test_no_array_grows_as_variables_times_entries(planted):
    program, _ = planted(variables=400, cones=(3,) * 20 + (4,) * 20)
    problem = parametrised(program)
    tracemalloc.start()
    try:
        canonicalize(problem)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    one_such_array = 8 * 400 * program.matrix.nnz
    assert peak < one_such_array / 3
