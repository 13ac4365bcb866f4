# %% [markdown]
# # Rankings from several judges
#
# **Which wine is best, when each taster ranks only some of them?**
#
# Forty tasters each try five of eight wines, in three sittings, and name their best three. The data
# are simulated, so that we know the answer: the wines get worse from A to H. But the better wines
# were mostly poured together, as happens when a final follows the heats.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import latentrank as lr

rng = np.random.default_rng(3)
wines = np.array(list("ABCDEFGH"))
truth = np.linspace(0, 2.1, 8)
rows = []
for taster in range(40):
    taste = truth + rng.normal(0, 0.5, 8)  # Each taster has lasting likes of their own.
    for sitting in range(3):
        flight = np.argsort(np.arange(8) + rng.normal(0, 1.5, 8))
        flight = flight[:5] if rng.random() < 0.5 else flight[3:]
        dislike = taste[flight] + np.log(rng.exponential(size=5))
        for place, wine in enumerate(flight[dislike.argsort()], start=1):
            rows.append((taster, sitting, wines[wine], min(place, 4)))
tasting = pd.DataFrame(rows, columns=["taster", "sitting", "wine", "place"])
print(tasting.head())

# %% [markdown]
# There is one row for each wine in each sitting. The two wines that were not named share place 4:
# they are known to be behind the other three, and nothing more. The mean place misleads, since a
# middling wine does well in a weak flight and a good one badly in a strong flight.

# %%
mean_place = tasting.groupby("wine").place.mean()
print(mean_place.sort_values().round(2))

# %% [markdown]
# ## One ranking in each stratum
#
# `strata()` says which rows were ranked against one another. Under extreme-value errors the taster
# picks the best wine, then the best of the rest, and so on (Plackett 1975). The sittings of one
# taster are alike, which `cluster()` allows for. A positive coefficient means a later place, so a
# worse wine.

# %%
formula = "place ~ wine + strata(taster, sitting) + cluster(taster)"
fit = lr.RankLikelihoodLM.from_formula(formula, tasting, errors="extreme-value").fit()
print(fit.summary())

# %%
limits = fit.conf_int()
figure, ax = plt.subplots(layout="constrained")
ax.vlines(wines[1:], limits[0], limits[1], label="95% interval")
ax.plot(wines[1:], fit.params, "o", label="estimate")
ax.plot(wines[1:], truth[1:], "kx", label="truth")
ax.set(xlabel="wine", ylabel="how much worse than A")
legend = ax.legend(frameon=False)
plt.show()

# %% [markdown]
# Wines A and H seldom met, yet the wines between connect them. How often would A come before H, and
# which neighbours can be told apart at all?

# %%
meeting = fit.predict_order({"wine": ["A", "H"]})
print(meeting.round(2))
pairs = fit.t_test_pairwise("wine").result_frame
print(pairs.loc[["B-A", "E-D", "H-A"], ["coef", "std err", "pvalue-hs"]].round(3))

# %% [markdown]
# ## Another law of the errors
#
# Normal errors give Thurstone's (1927) model, in which a ranking read backwards is as good a
# ranking. Its coefficients are on another scale. The likelihoods can be compared, and the lower AIC
# is better. Here the data cannot tell the two apart.

# %%
normal = lr.RankLikelihoodLM.from_formula(formula, tasting, errors="normal").fit()
print(f"AIC: extreme-value {fit.aic:.1f}, normal {normal.aic:.1f}")

# %% [markdown]
# ## A wine that never lost
#
# A ninth wine was poured once, and came first. No finite coefficient fits that best, and the fit
# says so. A prior, here that wines differ from A by about 2, gives an answer with a wide interval.

# %%
guest = pd.DataFrame({"taster": [0], "sitting": [0], "wine": ["Z"], "place": [0]})
model = lr.RankLikelihoodLM.from_formula(
    "place ~ wine + strata(taster, sitting)", pd.concat([tasting, guest]), errors="extreme-value"
)
try:
    model.fit()
except ValueError as error:
    print(error)
with_prior = model.fit(prior=2.0)
print(with_prior.summary_frame().loc[["wine[T.Z]"]].round(2))

# %% [markdown]
# ## Conclusion
#
# The model follows the true quality more closely than the mean place does, because it knows whom
# each wine met. A beats H about nine times in ten, but 120 sittings cannot part neighbouring wines.
