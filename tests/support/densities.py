"""A small density for tests of samplers."""

import equinox as eqx


class Banana(eqx.Module):
    def potential(self, point):
        return (point[0] ** 2 + 4 * (point[1] - point[0] ** 2 / 4) ** 2) / 2
