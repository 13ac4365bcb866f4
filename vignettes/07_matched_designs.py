# %% [markdown]
# # Designing a matched comparison
#
# **Two teams are each ranked, and every player plays once. Who should meet whom?**
#
# We could pair at random, best against best ("ordered"), or best against worst ("reverse"). Cao
# (2009) compared the three. To see what a design throws away, take complete data and hide them:
# groups II and III of Siegel's (1956) ranks, five in each.

# %%
from functools import partial

import matplotlib.pyplot as plt
import pandas as pd

import latentrank as lr

groups = lr.datasets.load_siegel().groupby("group")["rank"]
pairs = lr.match_groups(groups.get_group("III"), groups.get_group("II"), matching="ordered")
formula = "y_wins ~ x_rank + y_rank"
model = lr.MatchedComparison.from_formula(formula, pairs, matching="ordered")
ax = model.poset.plot()
print(pairs)

# %% [markdown]
# Team y won all five. With random pairs that would have chance 1/32. With ordered pairs one team's
# small lead carries through every match, and each number of wins has chance 1/6. The null depends
# on the design, so the crisp p-value comes from simulating the design, not from permuting labels.

# %%
print(model.fit(alternative="greater", rng=1).summary())

# %% [markdown]
# ## Power
#
# `simulate_power` takes a function that makes data and one that tests them. Here there are ten
# players a side, and y's are one standard deviation stronger. Pass `n_jobs=-1` to use every core.


# %%
def tournament(matching, rng):
    return lr.match_groups(rng.normal(size=10), rng.normal(1, size=10), matching=matching, rng=rng)


def analyse(matching, pairs, rng):
    model = lr.MatchedComparison.from_formula(formula, pairs, matching=matching)
    return {
        "sign test": model.sign_test(alternative="greater").fuzzy_pvalue,
        "Wilcoxon": model.fit(alternative="greater", draws=100, simulations=399, rng=rng),
    }


tables = {
    matching: lr.simulate_power(
        partial(tournament, matching), partial(analyse, matching), replications=200, rng=1
    )
    for matching in ("random", "ordered", "reverse")
}
table = pd.concat(tables).droplevel("alpha").unstack(sort=False)
figure, ax = plt.subplots(layout="constrained")
table.power.plot.bar(
    yerr=2 * table.mcse,
    rot=0,
    ylabel="power at the 5% level",
    xlabel="matching",
    ylim=(0, 1),
    ax=ax,
)
print(table.power.round(2))
plt.show()

# %% [markdown]
# ## Conclusion
#
# Best against best gives the most lopsided scores and the least evidence. With ten pairs even a
# clean sweep has chance 1/11 under the null, so the conventional test can never reject at 5%, and
# the randomised ones reject only part of the time. Pair at random, or in reverse.
