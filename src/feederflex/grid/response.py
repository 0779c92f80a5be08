"""The Z-bus: how a linear network's voltages and currents respond to what its ports draw.

Ports draw current where the usual Z-bus injects it, so the sign is the opposite.
"""

from copy import copy
from functools import reduce
from operator import add
from typing import Self

import numpy as np
from scipy import sparse

from feederflex.grid.factors import ChangedFactors, Factors
from feederflex.model.arrays import Complexes, Ints

_CHUNK = 128


class SparseResponse:
    """The implicit Z-bus: one LU factorisation of the Y-bus, so memory grows linearly.

    Every method takes and returns one case per row. The *outputs* are any linear functions of
    the node voltages, and begin with the port voltages.
    """

    def __init__(
        self, admittance: sparse.csc_array, ports: sparse.csr_array, outputs: sparse.csr_array
    ) -> None:
        self.factors = Factors(admittance)
        self._solve = self.factors.solve
        self._ports, self._to_nodes = ports.astype(complex), ports.T.tocsr().astype(complex)
        self._outputs = [outputs]

    def select(self, rows: Ints) -> None:
        """Keep only these outputs."""
        self._outputs = [part[rows] for part in self._outputs]

    def changed(self, factors: ChangedFactors, added_outputs: sparse.csr_array) -> Self:
        """From the network that it was made for. Its `factors` stay that one's."""
        other = copy(self)
        other._solve, other._outputs = factors.solve, [self._outputs[0], added_outputs]
        return other

    def of_nodes(self, node_v: Complexes) -> Complexes:
        """Every output, from node voltages with a column for each case."""
        return reduce(add, (part @ node_v for part in self._outputs)).T

    def voltages(self, port_a: Complexes) -> Complexes:
        """The change in port voltages."""
        return (self._ports @ self.nodes(port_a)).T

    def outputs(self, port_a: Complexes) -> Complexes:
        """The change in every output."""
        return self.of_nodes(self.nodes(port_a))

    def through_voltages(self, weights: Complexes) -> Complexes:
        """The change in a weighted sum of port voltages, per ampere at each port."""
        return self._adjoint(self._to_nodes @ weights.T)

    def rows(self, outputs: Ints) -> Complexes:
        """The change in some outputs, per ampere at each port."""
        if len(outputs) > (ports := self._ports.shape[0]):  # then a solve for each port is less
            chunks = np.array_split(np.eye(ports, dtype=complex), ports // _CHUNK + 1)
            return np.hstack([self.outputs(amps)[:, outputs].T for amps in chunks])
        chunks = np.array_split(outputs, len(outputs) // _CHUNK + 1)
        whole = reduce(add, self._outputs)
        return np.vstack([self._adjoint(whole[chunk].T.toarray()) for chunk in chunks])

    def at_nodes(self, node_a: Complexes) -> Complexes:
        """The change in node voltages, if the nodes draw these currents."""
        return -self._solve(node_a)

    def nodes(self, port_a: Complexes) -> Complexes:
        """The change in node voltages, with a column for each case."""
        return self.at_nodes(self._to_nodes @ port_a.T)

    def _adjoint(self, node_weights: Complexes) -> Complexes:
        return -(self._ports @ self._solve(node_weights, "T")).T


class DenseResponse:
    """The explicit Z-bus, Kron-reduced to the ports, which is faster up to a few hundred."""

    def __init__(self, matrix: Complexes) -> None:
        self.matrix = np.ascontiguousarray(matrix)
        self.port_matrix = self.matrix[: matrix.shape[1]]

    def voltages(self, port_a: Complexes) -> Complexes:
        return port_a @ self.port_matrix.T

    def outputs(self, port_a: Complexes) -> Complexes:
        return port_a @ self.matrix.T

    def through_voltages(self, weights: Complexes) -> Complexes:
        return weights @ self.port_matrix

    def rows(self, outputs: Ints) -> Complexes:
        return self.matrix[outputs]
