"""The Leslie matrix of females, without and with a hunt (Flipse and Veling 1981).

Females are counted just after the season's births and catch. Ages run from 0 along the last axis of
each array, and the oldest is a plus group. Any axes before that one hold a batch of cases.

The paper subtracts `b[i+1] t K / x[i]` from the survival of each hunted age. Here `b` is the age
composition of the catch, `t` is the share that is caught, `x` is the stable age distribution, and
`K` is the sum of `x` over the hunted ages. The paper solves this nonlinear eigenvalue problem by
iteration. But the number of seals lost is `b[i+1] t K`, which is linear in `x`. So the solution is
an eigenvector of one constant matrix. It needs no iteration, and its derivatives are exact.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sealjax.stock.rows import Floats

_ROUNDING = 1e-9


class Stable(NamedTuple):
    """A growth rate, with its right and left eigenvectors.

    `ages` is the stable age distribution, and `value` holds the reproductive values. They are
    scaled so that `value @ ages` is 1.
    """

    growth: Floats
    ages: Floats
    value: Floats

    def derivative(self, change: Floats) -> Floats:
        """Return the derivative of the growth rate when the matrix moves in direction `change`."""
        derivative: Floats = np.einsum("...i,...ij,...j", self.value, change, self.ages)
        return derivative


class Schedule(NamedTuple):
    """The birth rates by age, and each age's share of the female catch.

    `caught` has one more age than `rates`, for the seals that were already in the plus group a year
    before. `first_hunted` is the youngest age in the adult catch.
    """

    rates: Floats
    birth_females: float
    caught: Floats
    first_hunted: int

    def births(self, survival: Floats) -> Floats:
        """Return the births in the matrix for this `survival`. Only the first row is not 0."""
        matrix = np.zeros((*survival.shape, len(self.rates)))
        matrix[..., 0, :] = (
            self.birth_females * np.append(self.rates[1:], self.rates[-1]) * survival
        )
        return matrix

    def ageing(self, survival: Floats) -> Floats:
        """Return the part of the matrix that moves each age up by one, with this `survival`."""
        ages = np.arange(len(self.rates))
        matrix = np.zeros((*survival.shape, len(ages)))
        matrix[..., np.minimum(ages + 1, ages[-1]), ages] = survival
        return matrix

    def removals(self) -> Floats:
        """Return what the hunt subtracts from the matrix for each unit of the female rate `t`."""
        lost = np.append(self.caught[:-2], self.caught[-2:].sum())
        return np.outer(lost, np.where(np.arange(len(lost)) >= self.first_hunted, 1.0, 0.0))

    def matrix(self, survival: Floats, t: Floats, t1: Floats) -> Floats:
        """Return the Leslie matrix for this `survival` under a hunt.

        `t` is the share of the females of hunted ages that is caught, and `t1` is the share of the
        pups that is caught.
        """
        t, t1 = t[..., None, None], t1[..., None, None]
        return (1 - t1) * self.births(survival) + self.ageing(survival) - t * self.removals()

    def females_per_pup(self) -> float:
        """Return the number of females of hunted ages for each pup born.

        This assumes that the catch has the same age composition as the females that give birth.
        """
        rates, taken = np.append(self.rates, self.rates[-1]), self.caught > 0
        return float((self.caught[taken] / rates[taken]).sum())


def dominant(matrix: Floats) -> Stable:
    """Return the largest real eigenvalue of `matrix`, with stable ages that sum to 1."""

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
    """Return the stable growth of a `schedule` with this `survival`, under the hunt `t` and `t1`.

    The results are NaN where no stable age distribution can supply the catch at every age.
    """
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
    """Find the multiplier `m` at which the hunt `base + m * more` gives a growth rate of 1.

    Each of the two catches changes the matrix by a matrix of rank one. So det(I - matrix) is a
    quadratic in `m`, and three values of it give the root exactly.

    Parameters
    ----------
    schedule : Schedule
        The birth rates, and the ages of the catch.
    survival : ndarray
        The natural survival by age.
    base, more : tuple of ndarray
        Each is a female rate `t` and a pup rate `t1`.

    Returns
    -------
    ndarray
        The multiplier, or NaN where there is none.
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
