"""A straight line with a random intercept for each group, fitted to made-up data.

Everything is normal, so Laplace's approximation is exact.
"""

import numpy as np
from jax.scipy.stats import norm

from sealjax import modelling

GROUPS = 12


def negative_log_likelihood(p, data):
    mean = p["beta"][0] + p["beta"][1] * data["x"] + p["u"][data["group"]]
    observations = norm.logpdf(data["y"], mean, p["sd"]).sum()
    return -observations - norm.logpdf(p["u"], 0, p["group_sd"]).sum()


def report(p, data):
    return {"intercept": p["beta"][0] + p["u"]}


mixed = modelling.Objective(
    negative_log_likelihood,
    [
        modelling.Parameter("beta", np.zeros(2)),
        modelling.Parameter("sd", 1, log_scale=True),
        modelling.Parameter("group_sd", 1, log_scale=True),
        modelling.Parameter("u", np.zeros(GROUPS), random=True),
    ],
    report,
)

random = np.random.default_rng(1)
group, x = np.arange(100) % GROUPS, random.uniform(0, 10, 100)
y = 3 + 0.5 * x + random.normal(0, 2, GROUPS)[group] + random.normal(0, 0.7, 100)
data = {"x": x, "y": y, "group": group}

fit = mixed.fit(data)
print(fit)
