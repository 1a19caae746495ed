"""All the linear predictors as one product with a matrix, in place of a pass over the rows for each term."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array, vstack

from services.bugs.sampling.latent.forms import Forms
from services.compiled.frames import Floats, Frame, Ints
from services.compiled.jit import compiled, kernel
from services.compiled.lowering import shifted
from services.compiled.vectors import add_scaled, dot, fill

DENSE_SHARE = 0.2  # of the rows, from which a column's zeros cost less than looking its entries up
BLOCK = 1024  # rows, whose results stay in the nearest cache


class Matrix(Frame):
    """Dense columns; layers, in which each row has one entry; and a list of the entries left over."""

    rows: int
    stride: int
    dense_count: int
    dense_columns: Ints
    dense: Floats
    layers: int
    plain_layers: int  # the first, whose entries are all ones
    layer_columns: Ints  # padded with a column past the last, whose value is zero
    layer_numbers: Floats
    rest: int
    rest_rows: Ints
    rest_columns: Ints
    rest_numbers: Floats


@compiled
def multiply(self: Matrix, vector: Floats, result: Floats) -> None:
    for start in range(0, self.rows, BLOCK):
        out, count = shifted(result, start), min(BLOCK, self.rows - start)
        fill(out, 0.0, count)
        for k in range(self.dense_count):
            add_scaled(
                shifted(self.dense, k * self.stride + start), vector[self.dense_columns[k]], out, count
            )
        for k in range(self.layers):
            columns = shifted(self.layer_columns, k * self.rows + start)
            if k < self.plain_layers:
                for i in range(count):
                    out[i] += vector[columns[i]]
            else:
                numbers = shifted(self.layer_numbers, (k - self.plain_layers) * self.rows + start)
                for i in range(count):
                    out[i] += numbers[i] * vector[columns[i]]
    for entry in range(self.rest):
        result[self.rest_rows[entry]] += self.rest_numbers[entry] * vector[self.rest_columns[entry]]


@compiled
def add_transposed(self: Matrix, slopes: Floats, result: Floats) -> None:
    for start in range(0, self.rows, BLOCK):
        own, count = shifted(slopes, start), min(BLOCK, self.rows - start)
        for k in range(self.dense_count):
            result[self.dense_columns[k]] += dot(shifted(self.dense, k * self.stride + start), own, count)
        for k in range(self.layers):
            columns = shifted(self.layer_columns, k * self.rows + start)
            if k < self.plain_layers:
                for i in range(count):
                    result[columns[i]] += own[i]
            else:
                numbers = shifted(self.layer_numbers, (k - self.plain_layers) * self.rows + start)
                for i in range(count):
                    result[columns[i]] += numbers[i] * own[i]
    for entry in range(self.rest):
        result[self.rest_columns[entry]] += self.rest_numbers[entry] * slopes[self.rest_rows[entry]]


Rows = tuple[NDArray[np.int32], NDArray[np.int32], Floats]


def _arrays(matrix: csr_array) -> Rows:
    return (
        matrix.indptr.astype(np.int32, copy=False),
        matrix.indices.astype(np.int32, copy=False),
        matrix.data,
    )


@kernel
def _add_products(weights: Rows, sparse: Rows, dense: Floats, products: Floats, block: Floats) -> None:
    """S' W D and D' W D, a row at a time, so that nothing as large as D is made."""
    count, weighted = len(dense), np.empty(len(dense))
    for row in range(dense.shape[1]):
        weighted[:] = 0
        for entry in range(weights[0][row], weights[0][row + 1]):
            for k in range(count):
                weighted[k] += weights[2][entry] * dense[k, weights[1][entry]]
        for k in range(count):
            cell = dense[k, row]
            for other in range(k + 1):
                block[k, other] += cell * weighted[other]
        for entry in range(sparse[0][row], sparse[0][row + 1]):
            for k in range(count):
                products[sparse[1][entry], k] += sparse[2][entry] * weighted[k]
    for k in range(count):
        for other in range(k):
            block[other, k] = block[k, other]


class Design:
    def __init__(self, forms: Forms) -> None:
        """Empties the forms' chunks, so that a large matrix is held once."""
        self.width, count = len(forms.symbols), sum(chunk.shape[0] for chunk in forms.chunks)
        uses = sum(np.bincount(chunk.indices, minlength=self.width) for chunk in forms.chunks)
        self.is_dense = np.asarray(uses) > DENSE_SHARE * count
        self._columns = np.flatnonzero(self.is_dense)
        self._dense, parts, start = np.empty((len(self._columns), count)), [], 0
        while forms.chunks:
            chunk = forms.chunks.pop(0)
            self._dense[:, start : (start := start + chunk.shape[0])] = chunk[:, self._columns].toarray().T
            chunk.data[self.is_dense[chunk.indices]] = 0
            chunk.eliminate_zeros()
            parts.append(chunk.copy())
        self._sparse = csr_array(vstack(parts))
        self._transposed = self._sparse.T

    def times(self, vector: Floats) -> Floats:
        return vector[self._columns] @ self._dense + self._sparse @ vector

    def transposed_times(self, slopes: Floats) -> Floats:
        result = self._transposed @ slopes
        result[self._columns] = self._dense @ slopes
        return result

    def gram(self, weights: csr_array) -> tuple[Floats, coo_array]:
        """Of A' W A: the rows of the dense columns, and the block of the others."""
        products, block = np.zeros((self.width, len(self._columns))), np.zeros((len(self._columns),) * 2)
        _add_products(_arrays(weights), _arrays(self._sparse), self._dense, products, block)
        products[self._columns] = block
        return products.T, (self._transposed @ (weights @ self._sparse)).tocoo()

    def compiled(self, rows: int) -> tuple[Matrix, float]:
        """Of the first rows; and the work of a pass each way, in about nanoseconds."""
        cells = self._sparse[:rows].tocoo()
        (i, j), numbers = (each.astype(np.int64) for each in cells.coords), cells.data
        order = np.lexsort((numbers != 1, i))
        i, j, numbers = i[order], j[order], numbers[order]
        depth = np.arange(len(i)) - np.searchsorted(i, np.arange(rows))[i]
        layers = int((np.bincount(depth) > rows / 2).sum())
        plain, inside = min(layers, int(depth[numbers != 1].min(initial=layers))), depth < layers
        columns, weights = np.full((layers, rows), self.width), np.zeros((layers, rows))
        columns[depth[inside], i[inside]], weights[depth[inside], i[inside]] = j[inside], numbers[inside]
        matrix = Matrix(
            rows=rows,
            stride=self._dense.shape[1],
            dense_count=len(self._columns),
            dense_columns=self._columns,
            dense=self._dense,
            layers=layers,
            plain_layers=plain,
            layer_columns=columns,
            layer_numbers=weights[plain:].copy(),
            rest=int((~inside).sum()),
            rest_rows=i[~inside],
            rest_columns=j[~inside],
            rest_numbers=numbers[~inside],
        )
        return matrix, rows * (0.2 * len(self._columns) + layers) + 2.0 * matrix.rest
