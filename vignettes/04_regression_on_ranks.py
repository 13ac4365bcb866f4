# %% [markdown]
# # Regression on ranks
#
# **Can we estimate effects, and not only test them, from ranks alone?**
#
# Suppose that some increasing transformation of the response follows a linear model with standard
# normal errors. The ranks do not depend on the transformation, and their likelihood gives the
# coefficients (Pettitt 1982). Siegel's (1956) data are 14 ranks in three groups.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import latentrank as lr

siegel = lr.datasets.load_siegel()
siegel["group"] = pd.Categorical(siegel.group, ["III", "II", "I"])
model = lr.RankLikelihoodLM.from_formula("rank ~ group", siegel)
fit = model.fit()
print(fit.summary())

# %% [markdown]
# Group I lies about two error standard deviations above group III. "No difference" is outside the
# 95% credible region, though not by much.

# %%
figure, ax = plt.subplots(layout="constrained")
for alpha in (0.5, 0.05):
    ax.plot(*fit.credible_region(alpha).boundary().to_numpy().T, label=f"{1 - alpha:.0%} region")
ax.plot(0, 0, "kx", label="no difference")
ax.set(xlabel="II less III", ylabel="I less III")
legend = ax.legend(frameon=False)

# %% [markdown]
# ## An answer on the scale of ranks
#
# How likely are three new observations, one from each group, to come out as III < II < I? With no
# difference it would be 1/6.

# %%
print(fit.predict_order({"group": ["III", "II", "I"]}, alpha=0.1, rng=1).round(3))

# %% [markdown]
# ## Where the approximation fails
#
# Pettitt's method, the default, is a quadratic expansion about zero. Two others need none. On
# simulated data the three agree for weak effects, and part from about one standard deviation. The
# fit measures its own error, and warns if a coefficient is out by more than half its standard
# error; here the warning is silenced.

# %%
rng = np.random.default_rng(1)
x, noise = rng.normal(size=(2, 300))
truths = np.linspace(0, 3, 7)
figure, ax = plt.subplots(layout="constrained")
with warnings.catch_warnings():
    warnings.simplefilter("ignore", lr.ApproximationWarning)
    for method, marker in (("pettitt", "o-"), ("exact", "s-"), ("npmle", "x:")):
        fits = [lr.RankLikelihoodLM(np.exp(b * x + noise), x).fit(method=method) for b in truths]
        ax.plot(truths, [f.params.iloc[0] for f in fits], marker, label=method)
ax.plot(truths, truths, "k--", linewidth=1, label="truth")
ax.set(xlabel="true coefficient", ylabel="estimate")
legend = ax.legend(frameon=False)
print(model.fit(method="exact").summary_frame().round(3))
plt.show()

# %% [markdown]
# There the approximation shrinks the effect, but it can also inflate one. Below, 50 of 1,000 rows
# have an effect of -1 under skewed errors. The summary repeats the warning, and adds a better
# estimate.

# %%
group = np.arange(1_000) < 50
y = -1.0 * group + np.log(np.random.default_rng(0).exponential(size=1_000))
with warnings.catch_warnings():
    warnings.simplefilter("ignore", lr.ApproximationWarning)
    print(lr.RankLikelihoodLM(y, group, errors="extreme-value").fit().summary())

# %% [markdown]
# ## Conclusion
#
# Ranks alone put group I about 2.4 standard deviations above group III, and give about even odds
# that new observations fall in the order III, II, I. Use "pettitt" to test and for weak effects,
# "exact" for strong effects in small samples, and "npmle" for large ones.
