"""Schaefer's surplus-production model, fitted to an index of a made-up stock."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from sealjax import modelling


def biomass(p, data):
    def year(now, catch):
        grown = now + p["r"] * now * (1 - now / p["K"])
        return modelling.floor(grown - catch), now

    return lax.scan(year, p["K"], data["catch"])[1]


def negative_log_likelihood(p, data):
    misses = jnp.log(data["index"] / (p["q"] * biomass(p, data))) / p["sd"]
    return jnp.sum(misses**2 / 2 + jnp.log(p["sd"]))


def report(p, data):
    return {"MSY": p["r"] * p["K"] / 4, "biomass": biomass(p, data)}


schaefer = modelling.Objective(
    negative_log_likelihood,
    [
        modelling.Parameter("K", 2000, log_scale=True),
        modelling.Parameter("q", 0.005, log_scale=True),
        modelling.Parameter("r", 0.3, lower=0.01, upper=1.5, phase=2),
        modelling.Parameter("sd", 0.2, log_scale=True, phase=2),
    ],
    report,
)

# Simulated with K = 1,000, r = 0.4, q = 0.01 and sd = 0.05.
catch = np.interp(np.arange(30), [0, 10, 16, 20, 29], [20, 140, 110, 40, 60])
stock = [1000.0]
for taken in catch[:-1]:
    stock.append(stock[-1] * (1 + 0.4 * (1 - stock[-1] / 1000)) - taken)
random = np.random.default_rng(1)
data = {"catch": catch, "index": 0.01 * np.array(stock) * random.lognormal(0, 0.05, 30)}

fit = schaefer.fit(data)
print(fit)

profile = fit.profile("MSY")
print(f"MSY, by profile: {profile.attrs['lower']:.1f} to {profile.attrs['upper']:.1f}")

expected = fit.estimate("q") * fit.estimate("biomass")
bootstrap = fit.refit({"index": expected * random.lognormal(0, fit.estimate("sd"), (500, 30))})
print(f"MSY's SE, by bootstrap: {bootstrap['MSY'].std():.2f}")
