"""The models age by age, as their equations read, to check the fast forms against."""

import numpy as np


def g(x):
    y = 1 - x
    return x if x >= 1 else 1 / (1 + y + y * y)


def wgharp(K, M, M0, catches, fecundity, ogives):
    """Pups and 1+ by year. `catches` has pups and 1+, and `ogives` a row a year."""
    s, s0, ages = np.exp(-M), np.exp(-M0), ogives.shape[1]
    N = K * s ** np.arange(ages) * (1 - s)
    N[-1] = K * s ** (ages - 1)
    pups_left, spared = K * (1 - s) / s0, 1
    result = []
    for (C0, C1), F, p in zip(catches, fecundity, ogives, strict=True):
        survivors = N * spared * s
        N = np.concatenate([[pups_left * s0], survivors[:-1]])
        N[-1] += survivors[-1]
        one_plus = g(N.sum() - C1) + C1
        spared = g(N.sum() - C1) / one_plus  # 1 - C1/N1, without losing digits on the floor
        N *= one_plus / N.sum()
        pups_left = g(F / 2 * (p * N).sum() - C0)
        result.append((pups_left + C0, one_plus))
    return np.transpose(result)


def dfo(K, M, catches, future, rates, ice, gamma=3):
    """Numbers by year and age from 0. `catches` has every age, and `rates` those from 1."""
    ages = catches.shape[1]
    survival = np.zeros((ages, ages))
    survival[1, 0] = np.exp(-gamma * M)
    survival[np.arange(2, ages), np.arange(1, ages - 1)] = survival[-1, -1] = np.exp(-M)
    survival[0] = rates / 2 @ survival[1:]
    eigenvalues, vectors = np.linalg.eig(survival)
    n = vectors[:, eigenvalues.real.argmax()].real
    n = K * n / n.sum()
    result = []
    for c, (future_pups, future_one_plus), w in zip(catches, future, ice, strict=True):
        result.append(n)
        caught = c[1:] + future_one_plus * n[1:] / n[1:].sum()
        older = (n[1:] * np.exp(-M / 2) - caught) * np.exp(-M / 2)
        recruits = (n[0] * w - c[0] - future_pups) * np.exp(-gamma * M)
        one_plus = np.concatenate([[recruits], older[:-1]])
        one_plus[-1] += older[-1]
        n = np.concatenate([[rates / 2 @ one_plus], one_plus])
    return np.array(result)
