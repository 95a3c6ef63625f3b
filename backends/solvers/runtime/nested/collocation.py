"""Solves q' = q·rates + inflow through the panels of a mesh, by Radau collocation."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.nested.mesh import Mesh, Resolution, Timer

MOST_FLOATS_AT_ONCE = 2_000_000
MOST_FLOATS_KEPT = 40_000_000
MOST_COLLOCATION_WORK = 4e11  # about half a minute
FEWEST_STINTS_INVERTED = 4


class Collocation:
    """`rates` are by point and pair of members, `leaks` the rates out of them all.

    One equation is replaced by the sum of all, so that a slow leak shows beside quick cycles.
    """

    def __init__(self, mesh: Mesh, rates: np.ndarray, leaks: np.ndarray) -> None:
        self.mesh, self.summing, self.summed = mesh, np.eye(leaks.shape[1]), rates.copy()
        slowest = int(np.argmax(np.diagonal(rates[0])))
        self.summing[:, slowest], self.summed[:, :, slowest] = 1.0, -leaks
        self.own = np.kron(np.eye(len(mesh.matrix)), self.summing.T)
        self.floats = self.own.size * mesh.elapsed[..., 0].size  # in all its equations
        self.inverses: Any = None

    def invert(self) -> None:
        """Dearer than one solution, but then the others cost little."""
        self.inverses = [np.linalg.inv(equations) for _, equations in self._equations()]

    def solve(self, inflow: np.ndarray, first: np.ndarray) -> np.ndarray:
        """By point, panel, node and member, as is the inflow."""
        points, panels, nodes, size = inflow.shape
        gained = (self.mesh.matrix @ inflow @ self.summing).reshape(points, panels, -1, 1)
        carried = np.tile(self.summing.T, (nodes, 1))
        sides = np.concatenate([np.broadcast_to(carried, (*gained.shape[:3], size)), gained], 3)
        if self.inverses is None:
            parts = [np.linalg.solve(left, sides[:, some]) for some, left in self._equations()]
        else:
            batches = zip(self._some_panels(), self.inverses, strict=True)
            parts = [inverse @ sides[:, some] for some, inverse in batches]
        chances = np.empty(inflow.shape)
        for panel, part in enumerate(np.concatenate(parts, axis=1).swapaxes(0, 1)):
            values = (part[..., :-1] @ first[..., None])[..., 0] + part[..., -1]
            chances[:, panel] = values.reshape(points, nodes, size)
            first = chances[:, panel, -1]
        return chances

    def _some_panels(self) -> list[slice]:
        points, panels, _ = self.mesh.elapsed.shape
        at_once = max(1, MOST_FLOATS_AT_ONCE // (points * self.own.size))
        return [slice(begin, begin + at_once) for begin in range(0, panels, at_once)]

    def _equations(self) -> Iterator[tuple[slice, np.ndarray]]:
        for some in self._some_panels():
            steps = self.mesh.matrix * self.mesh.elapsed[:, some, None, :]
            moved = np.einsum("bpij,bmn->bpinjm", steps, self.summed)
            yield some, self.own - moved.reshape(*steps.shape[:2], *self.own.shape)


class Workbench:
    """The meshes and collocations that the periods of one resolution can share."""

    def __init__(self, resolution: Resolution) -> None:
        self.resolution = resolution
        self.meshes: dict[Any, Mesh] = {}
        self.collocations: dict[Any, Collocation] = {}
        self.floats, self.work = 0, 0

    def mesh(self, name: Any, timers: list[Timer], kinks: list[Any], pace: np.ndarray) -> Mesh:
        key = (name, *kinks, pace.tobytes())
        if key in self.meshes:
            return self.meshes[key]
        mesh = Mesh(timers, kinks, pace, self.resolution)
        if self._has_room_for(mesh.elapsed.size * (1 + 2 * len(timers))):
            self.meshes[key] = mesh
        return mesh

    def collocation(self, mesh: Mesh, rates: np.ndarray, leaks: np.ndarray) -> Collocation:
        key = (mesh, rates.tobytes(), leaks.tobytes())
        if key in self.collocations:
            return self.collocations[key]
        collocation = Collocation(mesh, rates, leaks)
        self.work += collocation.floats * len(collocation.own)
        if self.work > MOST_COLLOCATION_WORK:
            raise AccuracyError("too much can happen under clocks that overlap to follow it")
        if leaks.shape[1] >= FEWEST_STINTS_INVERTED and self._has_room_for(collocation.floats):
            collocation.invert()
            self.collocations[key] = collocation
        return collocation

    def _has_room_for(self, floats: int) -> bool:
        has_room = self.floats + floats < MOST_FLOATS_KEPT
        if has_room:
            self.floats += floats
        return has_room
