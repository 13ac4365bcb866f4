# %% [markdown]
# # What a fuzzy p-value is
#
# **What should a test report when part of the order was never seen?**
#
# ## Zeros in a sign test
#
# Of 20 people, 14 improved, 2 got worse and 4 showed no change that could be measured (an example
# from Cao 2009). With a finer instrument each zero would have had a sign. Under the null, that sign
# is a fair coin.

# %%
import matplotlib.pyplot as plt

import latentrank as lr

signs = lr.FuzzySignTest([1] * 14 + [0] * 4 + [-1] * 2).fit(alternative="greater")
for positive, chance in zip(signs.statistics, signs.weights, strict=True):
    print(f"{positive:.0f} positive signs with chance {chance:.4f}")

# %% [markdown]
# Each count t has its own p-value. Since counts are discrete, that is itself a range, from
# P(T > t) to P(T ≥ t). Spread each chance evenly over its range and you have the fuzzy p-value
# (Geyer and Meeden 2005). Its distribution function at 0.05 is the chance that the test with
# complete data would reject at that level.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
signs.plot(kind="pdf", ax=left).set_yscale("log")
signs.plot(ax=right)
print(signs.fuzzy_pvalue)

# %% [markdown]
# ## A fuzzy confidence interval
#
# Test every possible median in this way, and give each the chance that it is *not* rejected. That
# is its *membership* of the fuzzy confidence interval. Here are twelve changes, with ties.

# %%
changes = [-1.2, -0.7, 0, 0, 0.4, 0.9, 1.1, 1.1, 1.8, 2.5, 3.1, 4.4]
interval = lr.FuzzySignTest(changes).fit().fuzzy_conf_int(0.05)
ax = interval.plot()
print(interval)

# %% [markdown]
# Medians between 0 and 1.8, the *core*, are never rejected. Those outside the *support*, 0 to 2.5,
# always are. The support is an ordinary interval that covers at least 95% of the time. With partial
# credit for the values at its edges, the coverage is exactly 95%. The signed-rank and rank-sum
# tests give such intervals too.
#
# ## The flies
#
# Does serotonin signalling go with a fly's preference for light? Mondal and Hinrichs (2016) report
# 14 types of fly, each with some of eight manipulations. We know the direction of each manipulation
# but not its size, so only some pairs of types can be ordered. In the diagram a line runs up from
# less serotonin to more.

# %%
flies = lr.datasets.load_flies().set_index("type")
order = lr.Poset.from_dominance(flies.drop(columns="preference"))
ax = order.plot()
print(f"{order.count_extensions():,} complete orderings fit")

# %% [markdown]
# That is few enough to list, so the fuzzy p-value here is exact.

# %%
formula = "preference ~ Dominance(a1, a2, a3, a4, a5, a6, a7, a8)"
test = lr.PosetSpearman.from_formula(formula, flies).fit(alternative="greater", draws="all", rng=1)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
test.plot_statistic(ax=left)
test.plot(ax=right)
print(test.summary())
plt.show()

# %% [markdown]
# ## Conclusion
#
# The correlation is positive in every ordering, but significant at 5% in only 56% of them. The
# crisp p-value, 0.024, is a valid test of the data as observed, and the one to put in a paper. The
# fuzzy one adds what it cannot: measuring serotonin directly could well go either way.
