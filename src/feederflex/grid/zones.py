"""A large network as *zones*, each the sites behind one transformer, and the *trunk* above them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from feederflex.grid.feeder import Feeder
from feederflex.grid.limits import Limits
from feederflex.grid.threads import side_by_side
from feederflex.model.arrays import Complexes, Ints

_CARRIED = 0.01  # of a conductor's response to the zone that it serves most
_PORTS_AT_ONCE = 8  # so that their node voltages stay in the cache


class Zone(NamedTuple):
    """Its ports in the whole network, and its own small network with its limits."""

    ports: Ints
    limits: Limits


class Partition(NamedTuple):
    """The zones, and what couples them.

    Attributes:
        supply: Each port's supply, which is one phase of one zone.
        watched: The quantities that several zones load; then one port's voltage for each supply.
        response: How those answer an ampere at each port. A supply leaves out its own zone.
    """

    zones: list[Zone]
    supply: Ints
    watched: Ints
    response: Complexes


def port_zones(feeder: Feeder) -> Ints:
    """Ports share a zone if lines alone connect them."""
    branches, number = feeder.branches, {bus: i for i, bus in enumerate(feeder.buses)}
    lines = [
        (number[first], number[second])
        for is_line, (first, second) in zip(branches.is_line, branches.buses, strict=True)
        if is_line
    ]
    ends = tuple(np.array(lines, int).reshape(-1, 2).T)
    graph = sparse.coo_array((np.ones(len(lines)), ends), shape=(len(number), len(number)))
    island = connected_components(graph, directed=False)[1]
    of_site = island[[number[site.bus] for site in feeder.connections]]
    return np.unique(of_site, return_inverse=True)[1][feeder.ports.site]


def partition(limits: Limits, zone_of: Ints) -> Partition:
    network = limits.network
    members = zone_of == np.arange(zone_of.max() + 1)[:, None]
    probe = members * np.exp(2j * np.pi * np.random.default_rng(0).random(network.ports))
    rated = network.ports + np.flatnonzero(np.isfinite(network.rating_a))
    felt = abs(network.response.outputs(probe)[:, rated])
    is_shared = (felt > _CARRIED * felt.max(axis=0)).sum(axis=0) > 1
    _, first_port, supply = np.unique(
        3 * zone_of + network.feeder.ports.phase, return_index=True, return_inverse=True
    )
    watched = np.append(rated[is_shared], first_port)
    response, serves = np.empty((len(watched), network.ports), complex), felt.argmax(axis=0)

    def zone(number: int) -> Zone:
        (ports,), currents = members[number].nonzero(), rated[~is_shared & (serves == number)]
        amps = (ports[:, None] == np.arange(network.ports)) + 0j
        chunks = np.array_split(amps, len(ports) // _PORTS_AT_ONCE + 1)
        outputs = np.vstack([network.response.outputs(chunk) for chunk in chunks])
        response[:, ports] = (outputs[:, watched] * ~np.isin(watched, ports)).T
        part = network.part(ports, currents, outputs)
        return Zone(ports, limits.part(part, np.append(ports, currents)))

    return Partition(side_by_side(zone, range(len(members))), supply, watched, response)
