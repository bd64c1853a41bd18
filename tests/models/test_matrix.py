import copy
import pickle

import numpy as np
import pytest
import scipy.sparse

import lsqlp_xp as lx
from lsqlp_xp.models.matrix import DenseMatrix, SparseMatrix
from lsqlp_xp.models.model import matrix_of

SHAPES = [(5, 7), (7, 2), (0, 3), (3, 0)]


def some_entries(shape):
    rng = np.random.default_rng(1)
    A = rng.integers(1, 9, shape) * (rng.random(shape) < 0.5) * rng.choice([-1.0, 1.0], shape)
    A[1:2] = 0
    A[:, -1:] = 0
    return A


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("transposed", [False, True])
def test_either_matrix_agrees_with_numpy(shape, sparse, transposed):
    A = some_entries(shape)
    one = DenseMatrix(A).sparse() if sparse else DenseMatrix(A)
    M = one.with_values(np.stack([one.values, 2 * one.values]))
    A = np.stack([A, 2 * A])
    if transposed:
        one, M, A = one.T, M.T, A.mT
    x, y = np.arange(A.shape[2]) - 2.0, np.arange(A.shape[1]) + 1.0
    same = np.testing.assert_array_equal
    same(M.dense(), A)
    same(M.times(x), A @ x)
    same(M.times_transposed(y), y @ A)
    same(abs(M).row_maxima(), np.abs(A).max(axis=2, initial=0))
    same(M.row_any(), A.any(axis=2))
    same(M.with_values(M.values * M.from_rows(y)).row_sums(), A.sum(axis=2) * y)
    rows, columns = np.nonzero(A[0])
    entries = one.entries(rows, columns)
    same(one.values.flat[entries], A[0, rows, columns])
    same(one.positions(entries), (rows, columns))
    same(one.sparse().to_scipy().toarray(), A[0])


def test_a_pattern_takes_in_new_positions():
    M = DenseMatrix(np.array([[0.0, 2], [3, 0]])).sparse()
    wider = M.including(np.array([1, 0, 1]), np.array([1, 1, 1]))
    assert wider.values.tolist() == [2, 3, 0]
    np.testing.assert_array_equal(wider.dense(), M.dense())


@pytest.mark.parametrize("form", ["csr_array", "csc_matrix", "coo_array", "lil_array", "dia_array"])
def test_a_sparse_model_is_the_same_model(form):
    dense = lx.example("workshop")
    model = dense.replace(A=getattr(scipy.sparse, form)(dense.A))
    assert isinstance(model.matrix, scipy.sparse.csc_array)
    np.testing.assert_array_equal(model.matrix.toarray(), dense.A)
    np.testing.assert_array_equal(lx.solve(model).x, lx.solve(dense).x)
    assert lx.study(model, samples=50).summary() == lx.study(dense, samples=50).summary()


def test_a_dataframe_without_an_index_names_only_the_columns():
    table = pytest.importorskip("polars").DataFrame({"a": [1.0, 0.0], "b": [0.0, 1.0]})
    model = lx.LeastSquares(table, [1, 2])
    assert (model.row_names, model.column_names) == (["r0", "r1"], ["a", "b"])


def test_repeated_and_zero_entries():
    given = scipy.sparse.coo_array(([1, 2, 5, -5], ([0, 0, 1, 1], [1, 1, 0, 0])), (2, 2))
    model = lx.LinearProgram([1, 1], given)
    assert model.matrix.nnz == 1
    assert model.A.tolist() == [[0, 3], [0, 0]]
    assert given.nnz == 4


def test_reading_A_leaves_a_sparse_model_sparse():
    model = lx.LinearProgram([-1, -1], scipy.sparse.eye_array(2), row_upper=4)
    before = matrix_of(model)
    assert model.A.tolist() == [[1, 0], [0, 1]]
    assert model.A is model.A
    assert matrix_of(model) is before
    assert matrix_of(model.replace(c=[-1, 0])) is before
    assert lx.solve(model).fun == -8


def test_every_write_through_A_counts_and_the_model_stays_sparse():
    model = lx.LinearProgram([-1, -1], scipy.sparse.eye_array(2), row_upper=4, upper=10)
    row = model.A[0]  # A view that is kept must go on working after each solve.
    for numbers, fun in ([2, 0], -6), ([2, 1], -4), ([0, 0], -14), ([0, 2], -12), ([1, 0], -8):
        row[:] = numbers
        assert lx.solve(model).fun == fun
        assert lx.study(model, samples=2).nominal.fun == fun
        assert isinstance(matrix_of(model), SparseMatrix)
        assert model.matrix.nnz == 1 + np.count_nonzero(numbers)
    model.A[0, 1] = np.nan
    assert lx.solve(model).status == lx.Status.INVALID
    model.A[0, 1] = 3
    for other in copy.deepcopy(model), pickle.loads(pickle.dumps(model)):
        other.A[1, 0] = 5
        assert other.matrix.toarray().tolist() == [[1, 3], [5, 1]]
    assert model.matrix.toarray().tolist() == [[1, 3], [0, 1]]


def test_a_write_through_A_reaches_the_models_that_share_the_matrix():
    model = lx.LinearProgram([-1, -1], scipy.sparse.eye_array(2), row_upper=4)
    twin = model.replace(c=[-1, 0])
    assert lx.solve(model).fun == -8
    assert isinstance(matrix_of(twin), SparseMatrix)
    apart = [copy.deepcopy(model), pickle.loads(pickle.dumps(model))]
    model.A[0, 0] = 2
    assert type(model.A) is np.ndarray
    assert model.matrix[0, 0] == 2
    assert lx.solve(model).fun == -6
    assert lx.solve(twin).fun == -2  # `replace` shares the arrays that it does not change
    assert [lx.solve(other).fun for other in apart] == [-8, -8]
    model.A = 4 * np.eye(2)
    assert lx.solve(model).fun == -2
    assert twin.A[1, 1] == 1


def test_the_matrix_is_a_copy_of_one_instance():
    model = lx.Minimax(np.eye(2), [1, 2])
    model.matrix.data[:] = 7
    assert model.A[0, 0] == 1
    with pytest.raises(ValueError, match=r"batch \(3,\)"):
        _ = model.replace(A=np.ones((3, 2, 2))).matrix


@pytest.mark.slow
def test_a_sparse_matrix_follows_the_other_arrays():
    import torch

    A = scipy.sparse.eye_array(2, dtype="float32")
    assert lx.LinearProgram(np.ones(2, "float32"), A).A.dtype == "float32"
    assert lx.LinearProgram(np.ones(2), A).A.dtype == "float64"
    model = lx.LinearProgram(torch.ones(2), A)
    assert isinstance(model.A, torch.Tensor)
    assert model.matrix.toarray().tolist() == [[1, 0], [0, 1]]
