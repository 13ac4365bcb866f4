# %% [markdown]
# # Two times, and two causes
#
# **What if each subject has two events, or one event that can come in two ways?**
#
# Both questions put mass on boxes in a plane, and so have one answer. The data here are simulated,
# so that the truth is known. Everyone is seen at five irregular visits over about six years.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import latentrank as lr

rng = np.random.default_rng(11)
n = 600


def between_visits(times):
    """The last visit before each time, and the first one after it."""
    visits = rng.uniform(0.4, 2, (n, 5)).cumsum(axis=1)
    edges = np.c_[np.zeros(n), visits, np.full(n, np.inf)]
    passed = (visits < times[:, None]).sum(axis=1)
    return edges[np.arange(n), passed], edges[np.arange(n), passed + 1]


# %% [markdown]
# ## One event with two causes
#
# A filling fails by decay or by fracture, and whichever comes first ends its life. The causes
# *compete*. The *cumulative incidence* of decay is the share of all fillings that have failed by
# decay by a given time. For one failure in ten, nobody wrote down the cause. It is then missing, as
# it is for the fillings that were still sound at the last visit.

# %%
decay, fracture = rng.exponential(5, n), rng.exponential(4, n)
left, right = between_visits(np.minimum(decay, fracture))
recorded = np.isfinite(right) & (rng.random(n) < 0.9)
cause = pd.Series(np.where(decay < fracture, "decay", "fracture")).where(recorded)
fillings = pd.DataFrame({"left": left, "right": right, "cause": cause})

model = lr.CumulativeIncidence.from_formula("Interval(left, right) ~ 1", fillings, cause="cause")
causes = model.fit()
ax = causes.plot(ci=True)
ax.set(xlabel="years")
print(causes.summary())

# %% [markdown]
# It is tempting to treat a fracture as censoring, and to draw an ordinary survival curve for decay.
# That describes a world in which fillings cannot break, at best, and overstates the share that
# decay in this one.

# %%
only_decay = lr.Interval(left, np.where(decay < fracture, right, np.inf))
naive = 1 - lr.NPMLE(only_decay).fit().survival_function([4]).iloc[0]
truth = 4 / 9 * (1 - np.exp(-4 * (1 / 5 + 1 / 4)))
estimate = causes.incidence([4]).loc[4, "decay"]
limits = causes.conf_int([4]).loc["decay", 4]
print(f"decayed by year 4: truly {truth:.2f}, and with fractures as censoring {naive:.2f}")
print(f"cumulative incidence {estimate:.2f} ({limits.lower:.2f} to {limits.upper:.2f})")

# %% [markdown]
# ## Two events
#
# Now each person has two fillings, and both are followed until they fail. A shared frailty makes
# their lives alike: Kendall's tau is 0.5. Each pair of intervals is a box, and the estimate has
# mass only where a set of boxes overlaps that no other box meets. Such a region is a *maximal
# intersection* (Maathuis 2005).

# %%
frailty = rng.gamma(0.5, 1, n)
columns = {}
for jaw in ("upper", "lower"):
    survival = (1 + rng.exponential(size=n) / frailty) ** -0.5
    columns[f"{jaw}_from"], columns[f"{jaw}_to"] = between_visits(-2.5 * np.log(survival))
formula = "Interval(upper_from, upper_to) ~ Interval(lower_from, lower_to)"
pairs = lr.BivariateNPMLE.from_formula(formula, pd.DataFrame(columns)).fit()
ax = pairs.plot()
ax.set(xlabel="years, upper jaw", ylabel="years, lower jaw")
print(pairs.summary())

# %% [markdown]
# The data cannot order two draws from one region, so tau comes with bounds. They show what the
# estimate leaves open, and are not a confidence interval. The joint distribution function answers
# a plainer question: how often have both fillings failed by year 2?

# %%
tau = pairs.kendall_tau()
both = pairs.cdf(2, 2)
apart = pairs.marginals(2, 2).estimate.prod()
print(f"both failed: {both:.2f}, against {apart:.2f} if they were independent")
print(pairs.cdf_bounds(2, 2).round(2))
plt.show()

# %% [markdown]
# ## Conclusion
#
# When one event rules out the other, estimate cumulative incidences, since one minus a survival
# curve overstates each cause. When both can be seen, estimate their joint distribution, and read
# its bounds. One caution: a pair with one exact time and one censored time is a line and not a box,
# and many such lines make the estimate inconsistent (van der Laan 1996). The fit then warns, and
# widening the exact times to a coarse grid removes most of the bias.
