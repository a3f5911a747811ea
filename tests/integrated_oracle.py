"""The integrated model age by age, as its equations read, from a stock's own tables."""

import numpy as np
from scipy import optimize, special, stats


def covariate(settings, label, year):
    return settings.get(f"covariates.{label}.{year}", 0.0)


def ice_hazard(p, stock, settings, year):
    herds = stock.herd_shares
    if "psi2" not in p:
        return 0.0
    counted = dict(zip(herds.years.tolist(), herds.shares, strict=True))
    hazard = 0.0
    for herd, share in zip(herds.herds, counted.get(year, herds.shares.mean(axis=0)), strict=True):
        area = settings.get(f"ice_area.{herd}", herd)
        ice = covariate(settings, f"ice_{area}", year)
        hazard += share * np.exp(-7 + 8 * special.expit(p[f"psi{area}"] - p["psi2"] * ice))
    return hazard


def rates(p, n, climate, next_climate, uF, uS):
    """Return the pregnancy by age, the pups, and the natural hazards of pups and of each age."""
    m, a = n.sum() / 1e6, np.arange(len(n) + 1)
    logit = p["beta1"] - (p["phiF"] * m) ** p["thetaF"] - p.get("deltaF", 0) * climate
    f = special.expit(logit - p["beta2"] * np.maximum(8 - a, 0) ** 2 + p["sigmaF"] * uF) * (a >= 4)
    b = -7 + p["alpha0"] + p["alpha1"] * np.maximum(10 - a, 0)
    b += p["alpha2"] * np.maximum(a - 10, 0) ** 2
    D = (p["phiS"] * m) ** p["thetaS"]
    pup = np.exp(b[0] + D + p.get("deltaS", 0) * next_climate + p["sigmaS"] * uS)
    return f, 0.5 * 0.95 * f[1:] @ n, pup, np.exp(b + D * (a + 0.5) ** -p["zeta"])[1:]


def kills(h, numbers, others):
    return np.sum(numbers * (1 - np.exp(-others - h)) * h / (others + h))


def next_year(n, P, Z0, Z):
    survivors = n * np.exp(-Z)
    older = np.append(P * np.exp(-Z0), survivors[:-1])
    older[-1] += survivors[-1]
    return older


def run(p, u, stock, settings):
    """Return each year's states, and the data's negative log-likelihood. `u` has a row a year."""
    n, first = 1e6 * p["N0"] * stock.starting_ages, stock.catches.first_year
    removals, years, total = stock.removals, [], 0.0
    for at, reported in enumerate(stock.catches.numbers):
        year, (uF, uS, u0, u1) = first + at, u[at]
        climate = [covariate(settings, "climate", year + later) for later in (0, 1)]
        f, P, pup, older = rates(p, n, *climate, uF, uS)
        pup += ice_hazard(p, stock, settings, year)
        h = np.exp(-7 + np.array([p["g0"], p["g1"]]) + p["sigmaH"] * np.array([u0, u1]))
        h *= reported > 0
        R = np.array([kills(h[0], P, pup), kills(h[1], n, older)])
        killed = (removals.reported[at] / (1 - removals.struck_and_lost[at])).sum(axis=0)
        for group in np.flatnonzero(reported):
            mean = reported[group] / killed[group] * R[group]
            total -= stats.norm.logpdf(reported[group], mean, 0.1 * mean)
        years.append({"n": n, "f": f, "pups": P, "kills": R, "pup_survival": np.exp(-pup - h[0])})
        n = next_year(n, P, pup + h[0], older + h[1])
    for survey in stock.surveys:
        total -= stats.norm.logpdf(survey.pups, years[survey.year - first]["pups"], survey.sd)
    if samples := stock.pregnancy_samples:
        chances = [
            years[y - first]["f"][a] for y, a in zip(samples.years, samples.ages, strict=True)
        ]
        total -= stats.binom.logpmf(samples.pregnant, samples.examined, chances).sum()
    for sample in stock.age_samples:
        a1 = settings["ages.first_sampled"]
        v, x = years[sample.year - first]["n"][a1 - 1 :], sample.counts[a1:]
        total -= stats.dirichlet_multinomial.logpmf(x, 10 * p["tau10"] * v / v.sum(), x.sum())
    return [*years, {"n": n}], total


def priors(p):
    """Return minus the log density of the parameters' priors."""
    scales = {"alpha0": 1, "alpha1": 0.1, "alpha2": 0.1, "beta1": 2.5, "beta2": 0.1, "zeta": 2.5}
    scales |= {"phiF": 1, "phiS": 1, "deltaF": 1, "deltaS": 1, "tau10": 5}
    every = {name: stats.cauchy(0, scale) for name, scale in scales.items()}
    every |= dict.fromkeys(("sigmaF", "sigmaS", "sigmaH"), stats.cauchy(0, 0.5))
    every |= dict.fromkeys(("thetaF", "thetaS"), stats.gamma(5, scale=1 / 4))
    every |= {"N0": stats.gamma(1, scale=2), "psi2": stats.norm(4, 2)}
    every |= {"g0": stats.norm(6, 1), "g1": stats.norm(4, 1)}
    return -sum(every.get(name, stats.norm()).logpdf(value) for name, value in p.items())


def hazard_for(wanted, numbers, others):
    """Return the removal hazard that makes the `wanted` kills."""
    return optimize.brentq(lambda h: kills(h, numbers, others) - wanted, 0, 50, xtol=1e-15)
