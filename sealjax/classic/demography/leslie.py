"""The Leslie matrix of females, unhunted and hunted (Flipse and Veling 1981).

Females are counted just after the season's births and catch. Ages run from 0 along the last
axis, the oldest is a plus group, and any axes before it are a batch.

The paper takes `b[i+1] t K / x[i]` from the survival of each hunted class, where `x` is the
stable age distribution and `K` its hunted part, and iterates that nonlinear eigenvalue problem.
Multiplied by `x[i]`, the loss is `b[i+1] t K`, which is linear in `x`. So the fixed point is an
eigenvector of one constant matrix: no iteration is needed, and its derivatives are exact.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sealjax.stock.rows import Floats

_ROUNDING = 1e-9


class Stable(NamedTuple):
    """A growth rate with its right and left eigenvectors, scaled so that `value @ ages` is 1."""

    growth: Floats
    ages: Floats
    value: Floats

    def slope(self, change: Floats) -> Floats:
        """The derivative of the growth rate along this change in the matrix."""
        slope: Floats = np.einsum("...i,...ij,...j", self.value, change, self.ages)
        return slope


class Schedule(NamedTuple):
    """Birth rates by age, and the share of the female catch at each age.

    `caught` has one more age than `rates`: the seals that were already in the plus group.
    """

    rates: Floats
    birth_females: float
    caught: Floats
    first_hunted: int

    def births(self, survival: Floats) -> Floats:
        """The matrix's first row, and zeros."""
        matrix = np.zeros((*survival.shape, len(self.rates)))
        matrix[..., 0, :] = (
            self.birth_females * np.append(self.rates[1:], self.rates[-1]) * survival
        )
        return matrix

    def ageing(self, survival: Floats) -> Floats:
        ages = np.arange(len(self.rates))
        matrix = np.zeros((*survival.shape, len(ages)))
        matrix[..., np.minimum(ages + 1, ages[-1]), ages] = survival
        return matrix

    def removals(self) -> Floats:
        """What one unit of `t` takes from the matrix."""
        lost = np.append(self.caught[:-2], self.caught[-2:].sum())
        return np.outer(lost, np.where(np.arange(len(lost)) >= self.first_hunted, 1.0, 0.0))

    def matrix(self, survival: Floats, t: Floats, t1: Floats) -> Floats:
        """`t` is the share of the hunted females that is caught, and `t1` that of the pups."""
        t, t1 = t[..., None, None], t1[..., None, None]
        return (1 - t1) * self.births(survival) + self.ageing(survival) - t * self.removals()

    def females_per_pup(self) -> float:
        """Females of hunted ages for each pup born, if the catch mirrors those that give birth."""
        rates, taken = np.append(self.rates, self.rates[-1]), self.caught > 0
        return float((self.caught[taken] / rates[taken]).sum())


def dominant(matrix: Floats) -> Stable:
    """The largest real eigenvalue, with ages that sum to 1."""

    def leading(square: Floats) -> tuple[Floats, Floats]:
        values, vectors = np.linalg.eig(square)
        at = np.where(np.abs(values.imag) < _ROUNDING, values.real, -np.inf).argmax(axis=-1)
        vector = np.take_along_axis(vectors, at[..., None, None], -1)[..., 0]
        return np.take_along_axis(values, at[..., None], -1)[..., 0].real, vector.real

    (growth, ages), (_, value) = leading(matrix), leading(matrix.swapaxes(-1, -2))
    with np.errstate(divide="ignore", invalid="ignore"):
        ages = ages / ages.sum(axis=-1, keepdims=True)
        return Stable(growth, ages, value / (value * ages).sum(axis=-1, keepdims=True))


def hunted(schedule: Schedule, survival: Floats, t: Floats, t1: Floats) -> Stable:
    """NaN where no stable age distribution can supply the catch at every age."""
    matrix = schedule.matrix(survival, t, t1)
    growth, ages, value = dominant(matrix)
    with np.errstate(invalid="ignore"):
        catch = t[..., None] * ages[..., schedule.first_hunted :].sum(axis=-1, keepdims=True)
        left = survival * ages - catch * schedule.caught[1:]
        error = np.einsum("...ij,...j", matrix, ages) - growth[..., None] * ages
    possible = ((left > -_ROUNDING) & (np.abs(error) < _ROUNDING)).all(axis=-1)
    possible &= (t1 <= 1) & (ages[..., 0] > _ROUNDING)
    known = np.where(possible, 1.0, np.nan)
    return Stable(growth * known, ages * known[..., None], value * known[..., None])


def balance(
    schedule: Schedule, survival: Floats, base: tuple[Floats, Floats], more: tuple[Floats, Floats]
) -> Floats:
    """The `m` at which the catch `base + m more`, each a `t` and a `t1`, gives a growth of 1.

    Each catch changes the matrix by rank one, so det(I - matrix) is a quadratic in `m`.
    """

    def catch(m: Floats | float) -> tuple[Floats, Floats]:
        return base[0] + m * more[0], base[1] + m * more[1]

    identity = np.eye(len(schedule.rates))
    below, at, above = (
        np.linalg.det(identity - schedule.matrix(survival, *catch(m))) for m in (-1, 0, 1)
    )
    linear, square = (above - below) / 2, (above + below) / 2 - at
    with np.errstate(divide="ignore", invalid="ignore"):
        root = -2 * at / (linear + np.sqrt(linear**2 - 4 * square * at))
    exists = np.isfinite(root) & (root >= 0)
    growth = hunted(schedule, survival, *catch(np.where(exists, root, 0.0))).growth
    return np.where(exists & (np.abs(growth - 1) < 1e-7), root, np.nan)
