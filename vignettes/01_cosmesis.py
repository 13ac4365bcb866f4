# %% [markdown]
# # Cosmesis: from curves to Cox to fuzzy p-values
#
# **Does adding chemotherapy to radiotherapy bring breast retraction on sooner?**
#
# Finkelstein and Wolfe (1985) followed 94 women at visits some months apart. Retraction is known
# only to have appeared between two visits, or not to have appeared by the last one.

# %%
import matplotlib.pyplot as plt

import latentrank as lr

df = lr.datasets.load_cosmesis()
formula = "Interval(left, right) ~ treatment"
print(df.sample(5, random_state=1))

# %% [markdown]
# ## The curves
#
# The NPMLE is the Kaplan-Meier curve's counterpart for intervals. The data fix how much probability
# falls in each box, but not where in the box it falls. The tall box at the end of the "Rad" curve
# rests on a single interval: many of those women had no retraction by their last visit.

# %%
curves = lr.NPMLE.from_formula(formula, df).fit()
ax = curves.plot()
ax.set(xlabel="months", ylabel="share without retraction")
print(curves.summary())

# %% [markdown]
# The curves run together for about 18 months and then part. The median is 19 to 20 months with
# chemotherapy, and 38 to 40 without.
#
# ## The size of the effect
#
# The Cox model fits the intervals as they are, with no imputed times.

# %%
cox = lr.IntervalCensoredCox.from_formula(formula, df).fit()
print(cox.summary())

# %% [markdown]
# Chemotherapy about doubles the hazard. Under proportional hazards the two curves below would keep
# their distance. They cross early, where events are few, so read the ratio as an average.

# %%
ax = cox.plot_proportionality()

# %% [markdown]
# ## How much hangs on what was not seen?
#
# With exact times we could rank the women and run a Wilcoxon test. The intervals allow about
# $10^{94}$ rankings, and each has its own p-value. Their distribution is the *fuzzy p-value*.

# %%
test = lr.PosetWilcoxon.from_formula(formula, df).fit(alternative="less", rng=1)
ax = test.plot()
print(test.summary())
plt.show()

# %% [markdown]
# ## Conclusion
#
# Retraction comes sooner with chemotherapy, with a hazard ratio of 2.2 (95% interval 1.3 to 3.9).
# The verdict does not hang on the gaps between visits: the one-sided rank test rejects at the 5%
# level in about 87% of the rankings that fit the data.
