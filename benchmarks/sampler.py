"""Count the integrated model's effective draws a second, against plain NUTS on the same core.

    python3 scripts/run.py python benchmarks/sampler.py [STOCK] [--seconds 600] [--runs 3]

The peer is BlackJAX's NUTS on a plain JAX version of the density. Its removal hazards are centred,
its metric is the dense inverse Hessian at the mode, and its step size is tuned.

The figure is the fewest effective draws of any parameter, in the bulk or the tails, for each CPU
second. The time of sealjax covers whole default runs, with their warm-up and their checks. That of
the peer covers only its kept draws. Neither counts compiling. The peer needs several minutes for a
steady figure. One of its chains may stick, so it is credited with its best chain alone if that
does better than all of them together.
"""

import argparse
import sys
import time
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from measure import emit, reference_folder, software, use_one_core

import sealjax
from sealjax.assessment.fit import case_of
from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.mcmc.diagnostics import mixing
from sealjax.inference.fit import solution_of

CHAINS, ROUND, TARGET_ACCEPT = 4, 5, 0.9
WARM_UP_SHARE, LEAST_DRAWS = 0.2, 10
SDS = ("sigmaF", "sigmaS", "sigmaH")
# The SDs have no joint mode, so the Hessian cannot give their spread. This is a usual one.
SPREAD_OF_LOG_SD = 0.15


class Speed(NamedTuple):
    """What a sampler gave, and what that cost."""

    draws: int
    effective: float
    divergent: int
    gradients: int
    seconds: float

    def figures(self) -> dict[str, float]:
        """Return the counts, and the rates that follow from them."""
        return self._asdict() | {
            "gradients_per_draw": self.gradients / self.draws,
            "gradients_per_effective_draw": self.gradients / self.effective,
            "microseconds_per_gradient": 1e6 * self.seconds / self.gradients,
            "effective_draws_per_second": self.effective / self.seconds,
        }


class PlainPosterior:
    """The posterior of a fit, written as the model's description gives it.

    The coordinates are the parameters, on a log or logit scale between their bounds, and then the
    rows of uF, uS and the two log removal hazards.
    """

    def __init__(self, fit: sealjax.Fit) -> None:
        case = case_of(fit).sampled
        self.names, self.inputs, self.years = case.model.names, case.inputs, case.now
        self.lower, self.upper = self.inputs["lower"], self.inputs["upper"]
        self.areas = [n for n in self.names if n.startswith("psi") and n != "psi2"]
        whole = {"tau10", "deltaF", "psi2"} <= set(self.names) and "examined" in self.inputs
        if not (whole and self.inputs["hunted"][: self.years].all()):
            sys.exit("The peer needs every kind of data, and removals in every year.")
        if (self.lower == self.upper).any():
            sys.exit("The peer needs every parameter to be free.")
        self.has_upper = np.isfinite(self.upper)
        self.width = np.where(self.has_upper, self.upper - self.lower, 1.0)

    def coordinates(self, fit: sealjax.Fit) -> Any:
        """Return the coordinates of the quick look."""
        natural, count = fit.parameters.estimate.to_numpy(), len(self.names)
        p = dict(zip(self.names, natural, strict=True))
        u = solution_of(fit).optimum.point[count:][: 4 * self.years].reshape(-1, 4).T.copy()
        u[2:] = -7 + np.array([[p["g0"]], [p["g1"]]]) + p["sigmaH"] * u[2:]
        share = (natural - self.lower) / self.width
        share = np.where(self.has_upper, np.clip(share, 1e-4, 0.99), share)
        return np.r_[np.log(share / np.where(self.has_upper, 1 - share, 1)), u.ravel()]

    def _history(self, p: dict[str, Any], effects: Any) -> Any:
        data, years = self.inputs, self.years
        age, adult = np.arange(len(data["starting_ages"]) + 1), len(data["breeds"])
        young, old = (np.maximum(sign * (data["prime_age"] - age), 0) for sign in (1, -1))
        by_age = -7 + p["alpha0"] + p["alpha1"] * young + p["alpha2"] * old**2
        breeds = np.pad(data["breeds"], (0, age[-1] - adult), "edge")
        psi = jnp.stack([p[name] for name in self.areas])

        def step(n: Any, year: Any) -> Any:
            (uF, uS, log_h0, log_h1), climate, next_climate, ice, shares = year
            m, h0, h1 = n.sum() / data["size_unit"], jnp.exp(log_h0), jnp.exp(log_h1)
            logit = p["beta1"] - (p["phiF"] * m) ** p["thetaF"] - p["deltaF"] * climate
            logit += p["sigmaF"] * uF - p["beta2"] * np.maximum(adult - age[1:], 0) ** 2
            f = breeds * jax.nn.sigmoid(logit)
            pups, D = 0.5 * data["birth_survival"] * (f * n).sum(), (p["phiS"] * m) ** p["thetaS"]
            Z0 = jnp.exp(by_age[0] + D + p["deltaS"] * next_climate + p["sigmaS"] * uS) + h0
            Z0 += (shares * jnp.exp(-7 + 8 * jax.nn.sigmoid(psi - p["psi2"] * ice))).sum()
            Z = jnp.exp(by_age[1:] + D * (age[1:] + 0.5) ** -p["zeta"]) + h1
            kills = pups * (1 - jnp.exp(-Z0)) * h0 / Z0, (n * (1 - jnp.exp(-Z)) * h1 / Z).sum()
            left = n * jnp.exp(-Z)
            older = jnp.concatenate([(pups * jnp.exp(-Z0))[None], left[:-2], left[-2:].sum()[None]])
            return older, (n, f, pups, jnp.stack(kills))

        climate, ice, shares = data["climate"], data["ice"][:years], data["area_shares"][:years]
        yearly = effects.T, climate[:years], climate[1 : years + 1], ice, shares
        return lax.scan(step, p["N0"] * data["size_unit"] * data["starting_ages"], yearly)[1]

    def _log_likelihood(self, p: dict[str, Any], effects: Any) -> Any:
        data, lgamma = self.inputs, jax.scipy.special.gammaln
        n, f, pups, kills = self._history(p, effects)
        misses = (data["surveys"] - pups[data["surveys: index"]]) / data["survey_sd"]
        total = -(data["surveys: used"] * misses**2).sum() / 2
        reported = np.c_[data["reported_pups"], data["reported_one_plus"]][: self.years]
        mean = data["recovery"][: self.years] * kills
        total += jax.scipy.stats.norm.logpdf(reported, mean, data["removal_cv"] * mean).sum()
        adult, pregnant = len(data["breeds"]), data["pregnant"]
        chance = f[data["pregnancy: index"], adult - pregnant.shape[1] : adult]
        cells = pregnant * jnp.log(chance) + (data["examined"] - pregnant) * jnp.log1p(-chance)
        total += (data["pregnancy: used"] * cells).sum()
        v, x = n[data["ages: index"]] @ data["age_classes"], data["age_counts"] * data["ages: used"]
        tau = 10 * p["tau10"]
        weights = tau * v / v.sum(axis=1, keepdims=True)
        total += (lgamma(tau) - lgamma(tau + x.sum(axis=1))).sum()
        return total + (lgamma(weights + x) - lgamma(weights)).sum()

    def log_density(self, y: Any) -> Any:
        """Return the log density at the coordinates `y`, up to a constant."""
        data, (own, effects) = self.inputs, jnp.split(y, [len(self.names)])
        logs = jnp.where(self.has_upper, jax.nn.log_sigmoid(own), own)
        natural = self.lower + self.width * jnp.exp(logs)
        total = (logs + self.has_upper * jax.nn.log_sigmoid(-own)).sum()
        total -= (((natural - data["prior_mean"]) * data["prior_weight"]) ** 2).sum() / 2
        cauchy, gamma = (data[key] > 0 for key in ("cauchy_scale", "gamma_shape"))
        total -= jnp.log1p((natural[cauchy] / data["cauchy_scale"][cauchy]) ** 2).sum()
        total += (data["gamma_shape"][gamma] - 1) @ jnp.log(natural[gamma])
        total -= data["gamma_rate"] @ natural
        p, effects = dict(zip(self.names, natural, strict=True)), effects.reshape(4, -1)
        means = -7 + jnp.stack([p["g0"], p["g1"]])[:, None]
        total += jax.scipy.stats.norm.logpdf(effects[2:], means, p["sigmaH"]).sum()
        return total - (effects[:2] ** 2).sum() / 2 + self._log_likelihood(p, effects)


def mode_and_metric(plain: PlainPosterior, y: Any) -> tuple[Any, Any]:
    """Return the mode near `y` with the SDs held, and the inverse Hessian there."""
    at, steps = jax.jit(jax.value_and_grad(plain.log_density)), 1e-6 * np.eye(len(y))
    held = np.isin(np.arange(len(y)), [plain.names.index(name) for name in SDS])
    for _ in range(30):
        value, gradient = map(np.asarray, at(y))
        hessian = np.array([at(y - step)[1] - at(y + step)[1] for step in steps]) / 2e-6
        values, vectors = np.linalg.eigh((hessian + hessian.T)[~held][:, ~held] / 2)
        inverse, move = (vectors / np.abs(values)) @ vectors.T, np.zeros(len(y))
        move[~held] = inverse @ gradient[~held]
        if move @ gradient < 1e-4:
            break
        y = next(y + move / 2**k for k in range(60) if at(y + move / 2**k)[0] >= value)
    follows = np.eye(len(y))[:, held]
    follows[~held] = -inverse @ hessian[~held][:, held]
    metric = SPREAD_OF_LOG_SD**2 * follows @ follows.T
    metric[np.ix_(~held, ~held)] += inverse
    return y, metric


def _rounds_of_nuts(density: Callable[[Any], Any], metric: Any) -> tuple[Any, Any]:
    """Return the compiled code for a `ROUND` of iterations, and the step's tuning at the start."""
    blackjax = import_module("blackjax")
    nuts = blackjax.mcmc.nuts.build_kernel()
    begin, adapt, settled = blackjax.adaptation.step_size.dual_averaging_adaptation(TARGET_ACCEPT)

    def iterations(y: Any, tuning: Any, key: Any, warming: Any) -> Any:
        def iterate(carried: Any, key: Any) -> Any:
            state, tuning = carried
            step = jnp.where(warming, jnp.exp(tuning.log_step_size), settled(tuning))
            state, info = nuts(key, state, density, step, metric)
            tuned = adapt(tuning, info.acceptance_rate)
            tuning = jax.tree.map(lambda new, old: jnp.where(warming, new, old), tuned, tuning)
            return (state, tuning), (state.position, info.num_integration_steps, info.is_divergent)

        start = blackjax.mcmc.nuts.init(y, density), tuning
        (state, tuning), drawn = lax.scan(iterate, start, jax.random.split(key, ROUND))
        return state.position, tuning, drawn

    return jax.jit(iterations), jax.tree.map(np.asarray, begin(0.02))


def peer_speed(fit: sealjax.Fit, seconds: float) -> Speed:
    """Run plain NUTS on the posterior of a `fit` for about this many CPU `seconds`."""
    plain, random = PlainPosterior(fit), np.random.default_rng(1)
    mode, metric = mode_and_metric(plain, plain.coordinates(fit))
    iterations, tuning = _rounds_of_nuts(plain.log_density, jnp.asarray(metric))
    chains = [(y, tuning) for y in random.multivariate_normal(mode, 0.01 * metric, CHAINS)]
    code = iterations.lower(*chains[0], jax.random.key(0), np.True_).compile()

    def run(warming: Any, allowed: float) -> tuple[list[Any], float]:
        began, rounds = time.process_time(), list[Any]()
        while time.process_time() - began < allowed or len(rounds) * ROUND < LEAST_DRAWS:
            moved = [code(*own, jax.random.key(random.integers(2**31)), warming) for own in chains]
            chains[:] = [own[:2] for own in moved]
            rounds.append([np.array([own[2][at] for own in moved]) for at in range(3)])
        joined = [np.concatenate(parts, axis=1) for parts in zip(*rounds, strict=True)]
        return joined, time.process_time() - began

    run(np.True_, WARM_UP_SHARE * seconds)
    (draws, steps, diverging), spent = run(np.False_, (1 - WARM_UP_SHARE) * seconds)

    def speed(rows: slice) -> Speed:
        effective = np.min([mixing(draws[rows, :, at])[1:] for at in range(len(plain.names))])
        gradients, divergent = int(steps[rows].sum()), int(diverging[rows].sum())
        seconds = spent * gradients / steps.sum()
        return Speed(
            steps[rows].size, float(np.nan_to_num(effective)), divergent, gradients, seconds
        )

    speeds = [speed(slice(None)), *(speed(slice(at, at + 1)) for at in range(CHAINS))]
    for name, own in zip(
        ["all chains", *(f"chain {at}" for at in range(CHAINS))], speeds, strict=True
    ):
        rate = own.effective / own.seconds
        print(f"Plain NUTS, {name}: {rate:.2f} effective draws a second, {own.divergent} divergent")
    return max(speeds, key=lambda own: own.effective / own.seconds)


def own_speed(fit: sealjax.Fit, runs: int) -> Speed:
    """Return the sums over this many default `runs` of sealjax on the posterior of a `fit`."""
    sealjax.sample(fit, 10, chains=2, warmup=50, threads=1, progress=False).to_dict()
    rows = []
    for seed in range(1, runs + 1):
        began = time.process_time()
        posterior = sealjax.sample(fit, seed=seed, threads=1, progress=False)
        spent, told = time.process_time() - began, posterior.to_dict()
        if not posterior.trustworthy:
            sys.exit(" ".join(posterior.warnings))
        table = posterior.diagnostics.loc[list(fit.parameters.index), ["ess_bulk", "ess_tail"]]
        draws, effective = told["chains"] * told["draws"], float(table.to_numpy().min())
        rows.append((draws, effective, posterior.divergences, told["gradients"], spent))
    return Speed(*map(sum, zip(*rows, strict=True)))


def main() -> None:
    """Measure both samplers, and print the table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("stock", nargs="?", default=str(reference_folder() / "harpseal"))
    parser.add_argument("--seconds", type=float, default=600, help="the peer's CPU time")
    parser.add_argument("--runs", type=int, default=3, help="the default runs of sealjax")
    arguments = parser.parse_args()
    use_one_core()
    fit = sealjax.fit(arguments.stock, model="integrated")
    ours = own_speed(fit, arguments.runs).figures()
    with jax.enable_x64(True):
        theirs = peer_speed(fit, arguments.seconds).figures()
    print(f"{software()}\n{'':30}{'sealjax':>12}{'Plain NUTS':>14}")
    for key, value in ours.items():
        print(f"{key.replace('_', ' ').capitalize():30}{value:12,.2f}{theirs[key]:14,.2f}")
    ratio = ours["effective_draws_per_second"] / theirs["effective_draws_per_second"]
    geometry = theirs["gradients_per_effective_draw"] / ours["gradients_per_effective_draw"]
    print(
        f"sealjax is {ratio:.1f} times as fast: {geometry:.1f} from needing fewer gradients, and "
        f"{ratio / geometry:.1f} from the cost of each."
    )
    emit({"ratio": ratio, "sealjax": ours, "peer": theirs})


if __name__ == "__main__":
    main()
