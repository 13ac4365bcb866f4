"""The thresholds that decide warnings in more than one place.

A threshold of a single guard stands beside that guard, likewise with its reason.
"""

#: A bias of so many standard errors earns a warning. It takes the coverage of a normal 95% interval
#: down to Phi(1.96 - 0.5) - Phi(-1.96 - 0.5), which is 92%.
GRAVE_BIAS = 0.5
#: What too many parameters inflate, they inflate along with its error. So a z value moves by only
#: this share of such a bias: the median was 0.65 over 15 settings of 50 to 2,000 rows and five
#: covariates, under steps and splines. benchmarks/smooth_bias.py measures the outcome.
INFLATION_IN_Z = 0.7
#: A bias of this share of the estimate earns a note in the summary. An estimate that is ten
#: standard errors from 0 is then gravely biased.
NOTABLE_BIAS = 0.05

#: A sandwich with normal limits needs so many independent units. With 20 equal ones its statistic
#: is Student's with 19 degrees of freedom times the root of 20 / 19, and 95% limits cover 93%.
ENOUGH_UNITS = 20

#: Strata that average fewer individuals are matched sets. A stratum's own baseline is then off by
#: about one part in its size, which is `NOTABLE_BIAS`.
SMALL_STRATUM = 20
#: With more strata their curves are seldom wanted. A summary then shows only so many, a screenful,
#: and gaps in the risk set are warned of by the predictions that cross them.
FEW_STRATA = 10

#: Survival below this is lost in three decimals, so the range that it leaves earns no warning.
NEGLIGIBLE_SURVIVAL = 1e-3
