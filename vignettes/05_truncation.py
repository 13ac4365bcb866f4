# %% [markdown]
# # Truncation
#
# **How long does AIDS take to develop, if only the quick cases could be seen?**
#
# Lagakos, Barraj and De Gruttola (1988) list people infected by a transfusion who had developed
# AIDS by the end of an eight-year study. Someone infected in year 6 appears only if the illness
# came within 2 years. Slower cases are not censored: they are absent.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import latentrank as lr

adults = lr.datasets.load_aids().query("adult == 1")
seen = "Truncated(induct, upper=8 - infect)"
test = lr.TruncatedKendall.from_formula(f"{seen} ~ infect", adults).fit(rng=1)
ax = test.plot()
ax.set(xlabel="year of infection", ylabel="years to AIDS")
print(f"ordinary tau: {stats.kendalltau(adults.infect, adults.induct).statistic:.2f}")

# %% [markdown]
# ## Is the time to AIDS related to the date?
#
# The ordinary tau is strongly negative, but the windows alone would make it so. The proper test
# compares only pairs who could have had each other's times, and permutes the times only in ways
# that keep everyone inside their window (Chen and Liu 2007).

# %%
ax = test.plot_null()
print(test.summary())

# %% [markdown]
# Four fifths of the apparent relation came from the windows. What is left is small but real: later
# infections led to AIDS, or to its diagnosis, a little sooner.
#
# ## The distribution
#
# The NPMLE weighs each case by how unlikely it was to be seen. It takes the time to AIDS to be
# independent of the date, which we now know is only roughly so.

# %%
years = np.linspace(0, 7.5, 300)
figure, ax = plt.subplots(layout="constrained")
for label, response in (("ignoring truncation", "induct"), ("allowing for it", seen)):
    fit = lr.NPMLE.from_formula(f"{response} ~ 1", adults).fit()
    ax.step(years, 1 - fit.survival_function(years), where="post", label=label)
    print(f"{label}: median {fit.quantile(0.5)} years")
ax.set(xlabel="years from infection", ylabel="share with AIDS")
legend = ax.legend(frameon=False)

# %% [markdown]
# ## Any allowed set
#
# Windows need not be intervals. Vidmar's (1972) mock jurors could each choose among only some
# verdicts. The permutations are then drawn by importance sampling.

# %%
jurors = lr.datasets.load_jurors()
model = lr.TruncatedKendall.from_formula("Truncated(verdict, allowed=allowed) ~ condition", jurors)
print(model.fit(alternative="greater", rng=1).summary())

# %% [markdown]
# Tau asks whether verdicts grow more severe along the order of the conditions. To look for any
# pattern at all, take Pearson's chi-squared over the same permutations. It compares the table with
# *quasi-independence*, under which each verdict has one appeal, whatever else was on offer.

# %%
print(model.fit(statistic="chi-squared", rng=1).summary())
plt.show()

# %% [markdown]
# At 5%, neither test shows that the choice on offer changed the appeal of a verdict, though
# chi-squared comes close.
#
# ## Conclusion
#
# Ignoring truncation halves the median time to AIDS, and makes a weak trend look strong. Even the
# corrected curve describes only those who fall ill within the longest window, since the data can
# say nothing of slower cases.
