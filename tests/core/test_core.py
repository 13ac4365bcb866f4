"""Every call into the native module answers valid arguments sanely, and survives any others.

Each example builds valid arguments and runs twice. Unspoilt, every call must succeed and every
answer is checked. With some arguments spoilt, a call may also raise ValueError or TypeError.
.ci/sanitize runs this under ASan and UBSan.
"""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from latentrank import _core
from latentrank.order._split import Kind
from latentrank.order._structure import Structure

Law, Scale = _core.Law, _core.Scale

ODD_FLOATS = [np.nan, np.inf, -np.inf, 1e300, -1.0, 0.0, 1e-300]
ODD_BYTES = [0, 1, 2, 255]
ODD_INTEGERS = [-1, 0, 3, 2**31 - 1]
PRIME = 4294967291
LAWS = [Law.extreme, Law.logistic, Law.normal, Law.laplace]
MODELS = [
    *((law, Scale.link) for law in LAWS),
    (Law.extreme, Scale.hazard),
    (None, Scale.probability),
]


class Caller:
    """Calls the core on problems of `n` rows, spoiling each argument with some chance."""

    def __init__(self, seed, spoiling):
        self.rng = np.random.default_rng(seed)
        self.n = int(self.rng.integers(1, 9))
        self.spoiling = spoiling
        #: True if nothing is spoilt, so that every answer must be right.
        self.valid = spoiling == 0
        self.places = np.arange(float(self.n))

    def __call__(self, function, *arguments):
        """The result, or None if spoilt arguments were refused."""
        if self.valid:
            return function(*arguments)
        try:
            return function(*map(self.spoil, arguments))
        except (ValueError, TypeError):
            return None

    def spoil(self, value):
        if self.rng.random() >= self.spoiling:
            return value
        if isinstance(value, np.ndarray):
            return self.spoil_array(value)
        if isinstance(value, int | float):
            return int(self.rng.choice([-1, 0, 1, 7]))
        return None

    def spoil_array(self, array):
        rng = self.rng
        if not array.size or rng.random() < 0.3:
            return [array[:-1], array[:0], array[::-1], array[None], None][rng.integers(5)]
        if array.dtype.kind == "f":
            odd = ODD_FLOATS
        elif array.itemsize == 1:
            odd = ODD_BYTES
        else:
            odd = ODD_INTEGERS
        array = array.copy()
        with np.errstate(over="ignore"):
            array.flat[rng.integers(array.size)] = rng.choice(odd)
        return array

    def run(self, sampler, statistic=None):
        """Five or more draws. Whatever was spoilt, those that live must be permutations."""
        places = self.places
        run = self(_core.run_draws, sampler, places, None, places, statistic, True, 5, 1, 2, None)
        if run is None:
            return None
        alive = run["ranks"][run["log_weights"] > -np.inf]
        assert (np.sort(alive) == np.arange(1, alive.shape[1] + 1)).all()
        if self.valid:
            assert len(run["ranks"]) >= 5
            assert alive.shape[1] == self.n
            assert (run["log_weights"] < np.inf).all()
        return run

    def ranks(self, sampler):
        """The ranks, from 0, drawn by a sampler that has no dead ends. None if spoiling."""
        run = self.run(sampler)
        if not self.valid:
            return None
        assert np.isfinite(run["log_weights"]).all()
        return run["ranks"] - 1

    def order(self, intervals):
        """An order, and the matrix of its relation."""
        if intervals:
            low = self.rng.integers(0, 6, self.n)
            found = Structure.from_keys(low, low + self.rng.integers(0, 4, self.n))
            less = found.last[:, None] < found.first
            return self(_core.Order.from_intervals, found.first, found.last), less
        points = np.unique(self.rng.random((self.n, 3)), axis=0)
        less = (points[:, None] < points).all(axis=2)
        return self(_core.Order.from_closure, np.arange(self.n), less.astype(np.uint8)), less


def callers(spoilt):
    chances = st.sampled_from([0.05, 0.3]) if spoilt else st.just(0)
    return st.builds(Caller, st.integers(0, 10**9), chances)


def valid_and_spoilt(test):
    """Runs test(call) on Hypothesis's examples, once with valid arguments and once with spoilt."""

    @pytest.mark.parametrize("spoilt", [False, True], ids=["valid", "spoilt"])
    @given(data=st.data())
    def run(spoilt, data):
        test(data.draw(callers(spoilt)))

    return run


def extends(ranks, less):
    """Whether every row of ranks respects the relation."""
    lower, upper = np.nonzero(less)
    return (ranks[:, lower] < ranks[:, upper]).all()


def count_by_subsets(less):
    """The number of linear extensions, by a recursion that shares nothing with the core's."""
    n = len(less)
    below = [sum(1 << int(i) for i in np.flatnonzero(column)) for column in less.T]
    ways = [1] + [0] * (2**n - 1)
    for placed, x in itertools.product(range(2**n), range(n)):
        if not placed >> x & 1 and not below[x] & ~placed:
            ways[placed | 1 << x] += ways[placed]
    return ways[-1]


def zigzag(n):
    """A general order in one block: each element is below all the later ones but the next."""
    return _core.Order.from_closure(np.arange(n), np.triu(np.ones((n, n), np.uint8), 2))


@valid_and_spoilt
def test_orders(call):
    order, less = call.order(intervals=call.rng.random() < 0.5)
    if not call.valid and order is None:
        return
    height, covers = order.height(), order.covers()
    cursor = _core.Extensions(order)
    first = cursor.ranks()
    advanced = cursor.advance()
    second = cursor.ranks()
    ranks = call(_core.rank_probabilities, order, 1e4, None)
    precedence = call(_core.precedence_proportions, order, 1e4, None)
    factors = call(_core.count_factors, order, 2, 1, 2, None)
    if not call.valid:
        return
    count = count_by_subsets(less)
    assert np.linalg.matrix_power(less, height - 1).any()
    assert not np.linalg.matrix_power(less, height).any()
    assert sorted(covers.tolist()) == np.argwhere(less & ~(less @ less)).tolist()
    assert extends(np.array([first, second]), less)
    assert advanced == (count > 1) == (first != second).any()
    assert ranks.sum(axis=0) == pytest.approx(1)
    assert ranks.sum(axis=1) == pytest.approx(1)
    assert precedence + precedence.T == pytest.approx(1 - np.eye(call.n))
    assert precedence.sum(axis=0) == pytest.approx(ranks @ call.places)
    assert np.log(factors.mean(axis=1)).sum() == pytest.approx(math.log(count), abs=1)


@valid_and_spoilt
def test_splits(call):
    order, less = call.order(intervals=call.rng.random() < 0.5)
    rising = np.argsort(less.sum(axis=0))
    sorted_less = less[np.ix_(rising, rising)]
    splits = [
        (call(_core.split_order, order), less),
        (call(_core.split_pairs, call.n, np.argwhere(sorted_less)), sorted_less),
    ]
    for split, relation in splits:
        if not call.valid and split is None:
            continue
        rows, pieces = split
        parts = []
        for _, begin, end in pieces[pieces[:, 0] == Kind.PART] if call.valid else []:
            within = relation[np.ix_(rows[begin:end], rows[begin:end])]
            part = Structure.from_closure(np.arange(end - begin), within)
            parts.append(_core.gibbs_sampler(part.native, 1))
        ranks = call.ranks(call(_core.split_sampler, rows, pieces, parts))
        if call.valid:
            assert sorted(rows) == list(range(call.n))
            assert extends(ranks, relation)


@valid_and_spoilt
def test_counting_tables(call):
    intervals = call.rng.random() < 0.5
    order, less = call.order(intervals)
    for build in [_core.upset_table, _core.interval_table] if intervals else [_core.upset_table]:
        table = call(build, order, 1e4, None)
        if not call.valid and table is None:
            continue
        residue = call(table.count_modulo, PRIME)
        ranks = call.ranks(table)
        if call.valid:
            assert residue == count_by_subsets(less)
            assert table.log_count() == pytest.approx(math.log(residue))
            assert table.states() <= 1e4
            assert extends(ranks, less)


@valid_and_spoilt
def test_samplers(call):
    intervals = call.rng.random() < 0.5
    order, less = call.order(intervals)
    start_order = order if call.valid else call.order(intervals)[0]
    start = call(_core.gibbs_sampler, start_order, 1)
    samplers = [
        start,
        call(_core.perfect_sampler, order, 1e7, None),
        call(_core.enumerator, order, 2),
        call(_core.importance_sampler, order, 2),
        call(_core.bounding_chain_sampler, order),
        *(call(_core.walk_sampler, order, start, _core.Walk(k), 3, k % 2) for k in range(5)),
    ]
    if intervals:
        samplers.append(call(_core.marked_configuration_sampler, order, 0.5))
    for sampler in samplers:
        ranks = call.ranks(sampler)
        if call.valid:
            assert extends(ranks, less)


def test_some_kernels_need_an_interval_order():
    with pytest.raises(ValueError, match="needs an interval order"):
        _core.interval_table(zigzag(4), 1e4, None)
    with pytest.raises(ValueError, match="needs an interval order"):
        _core.marked_configuration_sampler(zigzag(4), 0.5)


def test_each_limit_of_counting_has_its_own_error():
    assert issubclass(_core.StateLimitError, _core.LimitError)
    assert issubclass(_core.BlockLimitError, _core.LimitError)
    staircase = Structure.from_keys(np.arange(40), np.arange(40) + 10)
    with pytest.raises(_core.StateLimitError):
        _core.interval_table(_core.Order.from_intervals(staircase.first, staircase.last), 100, None)
    with pytest.raises(_core.StateLimitError):
        _core.upset_table(zigzag(50), 30, None)
    wide = np.triu(np.ones((1025, 1025), np.uint8), 2)
    wide[:33, :33] = 0
    with pytest.raises(_core.BlockLimitError, match="1,024"):
        _core.upset_table(_core.Order.from_closure(np.arange(1025), wide), 1e6, None)


@pytest.mark.parametrize("n", [64, 65, 192, 193, 1024, 1025])
def test_blocks_on_each_side_of_a_change_in_the_width_of_sets(n):
    previous, fibonacci = 1, 1
    for _ in range(n - 1):
        previous, fibonacci = fibonacci, previous + fibonacci
    assert _core.upset_table(zigzag(n), 1e6, None).count_modulo(PRIME) == fibonacci % PRIME


@valid_and_spoilt
def test_statistics(call):
    n, places = call.n, call.places
    blocks = np.array([0, n])
    free = _core.nested_sampler(np.full(n, n), np.arange(n))
    pairs = n * (n - 1) / 2
    tau = [min(pairs, 1), pairs, pairs]
    tau_variance = n * (n - 1) * (2 * n + 5) / 18
    # Each statistic, and its value when y and x are both 0, ..., n - 1.
    cases = [
        (call(_core.linear_statistic, n), [places @ places]),
        (call(_core.group_statistic, n, np.zeros(n), np.eye(n)), [places @ places]),
        (call(_core.kendall_statistic, n), [pairs]),
        (call(_core.increasing_subsequence_statistic, n), [n]),
        (call(_core.python_statistic, n, 1, lambda y, x: y[-1:]), [n - 1]),
        (call(_core.window_kendall, np.zeros(n, int), np.full(n, n - 1)), tau),
        (call(_core.set_kendall, np.ones((n, n), np.uint8)), tau),
        (call(_core.one_sided_kendall, np.zeros(n, int)), [*tau, tau_variance]),
    ]
    for statistic, expected in cases:
        run = call.run(free, statistic)
        value = call(_core.evaluate, statistic, places, places)
        every = call(_core.all_permutations, statistic, places, places // 4, blocks, 100, None)
        if call.valid:
            assert value == pytest.approx(expected)
            first_draw = run["ranks"][0] - 1
            assert (run["values"][0] == _core.evaluate(statistic, first_draw, places)).all()
            assert len(every) == math.comb(n, min(n, 4))
            assert np.isfinite(every).all()


@valid_and_spoilt
def test_cox_statistic(call):
    n, places = call.n, call.places
    blocks = np.array([0, n])
    design = call.rng.normal(size=(n, 2))
    statistic = call(_core.cox_statistic, design, np.zeros(n), blocks, 1)
    mirrored = call(_core.cox_statistic, design * [1, -1], np.zeros(n), blocks, 1)
    call.run(_core.nested_sampler(np.full(n, n), np.arange(n)), statistic)
    value = call(_core.evaluate, statistic, places, places)
    mirrored_value = call(_core.evaluate, mirrored, places, places)
    every = call(_core.all_permutations, statistic, places, places // 4, blocks, 100, None)
    if call.valid:
        z, converged = value
        assert mirrored_value == pytest.approx([-z, converged])
        assert len(every) == math.comb(n, min(n, 4))


@valid_and_spoilt
def test_linear_null(call):
    n = call.n
    scores, counts = call.rng.integers(0, 9, n), np.array([n // 2, n - n // 2])
    law = call(_core.linear_null, scores, np.array([0, 2]), counts)
    if call.valid:
        assert law @ np.arange(len(law)) == pytest.approx(2 * counts[1] * scores.mean())
    if call.valid or law is not None:
        assert law.sum() == pytest.approx(1)


@valid_and_spoilt
def test_tilted_walk(call):
    n, rows = call.n, np.arange(call.n)
    y, x, weight = call.places, call.places % 2, np.eye(2)
    statistics = [
        _core.linear_statistic(n),
        _core.group_statistic(n, np.zeros(2), weight),
        _core.kendall_statistic(n),
    ]
    for rule, statistic in enumerate(statistics):
        plan = rule, weight, np.array([0, n]), y, x, True, rows, rows, np.array([0.0, 2]), 0.0, 9.0
        start = _core.evaluate(statistic, y, x)
        found = call(_core.tilted_walk, *plan, rows[None], start, 3, 5, 1, 2, None)
        if call.valid:
            last = _core.evaluate(statistic, y, x[found["slots"][0]])
            assert found["values"][0, -1] == pytest.approx(last[0])


@valid_and_spoilt
def test_running_balances(call):
    keys, changes = call.rng.integers(call.n, size=call.n), 0.5 * call.rng.integers(3, size=call.n)
    balances = call(_core.running_balances, keys, changes)
    if call.valid:
        expected = np.tril(np.sign(keys[:, None] - keys)) @ changes
        assert (balances == expected * (changes == 0)).all()


def survival_rows(call):
    low = call.rng.integers(0, call.n, call.n)
    return low, np.minimum(low + call.rng.integers(1, 4, call.n), call.n)


def check_fit(call, law, scale):
    n, rng = call.n, call.rng
    low, high = survival_rows(call)
    cells = n
    if law == Law.laplace and call.valid:
        # This law's solver can stall unless the cells are maximal antichains, as the package's are.
        maximal = Structure.from_keys(low, high - 1)
        low, high = maximal.first, maximal.last + 1
        cells = high.max()
    weights = np.ones(n)
    x = rng.normal(size=(n, 0 if law is None else 1))
    if law is not None:
        # Each row has a twin with the opposite covariate, so the maximum is finite.
        low, high, weights, x = np.tile(low, 2), np.tile(high, 2), np.ones(2 * n), np.r_[x, -x]
    if scale != Scale.link:
        # Truncation: the time that each row is known to survive, or a window around it.
        entry = low // 2
        end = low if scale == Scale.hazard else np.minimum(high + 2, cells)
        kept = entry < end
        low, high = np.r_[low, entry[kept]], np.r_[high, end[kept]]
        weights, x = np.r_[weights, -weights[kept]], np.r_[x, x[kept]]
    strata = np.array([0, cells + 1])
    offset = np.zeros(len(low) if rng.random() < 0.5 else 0)  # Without one, equal rows may merge.
    problem = call(_core.Problem, law, scale, strata, low, high, weights, x, offset)
    if not call.valid and problem is None:
        return
    fit = call(problem.newton, 1e-8, 30, None)
    if not call.valid and fit is None:
        return
    baseline, beta, llf, gap = fit[:4]
    assessed = call(problem.assess, baseline, beta)
    profile = call(problem.profile, baseline, beta, True)
    if law is None:
        variances = call(problem.variances, baseline, low, None)
        classical = call(problem.classical, True, True, 1e-8, 20, None)
    if not call.valid:
        return
    assert len(baseline) == cells + 1
    assert (baseline[1:] >= baseline[:-1]).all()
    assert -np.inf < llf <= 1e-12
    assert assessed == (llf, gap)
    information, scores = profile
    assert information.shape == (x.shape[1], x.shape[1])
    if law is None:
        chances = baseline[high] - baseline[low]
        assert weights @ np.log(chances) == pytest.approx(llf, abs=1e-9)
        assert variances.shape == low.shape
        assert problem.assess(*classical[:2]) == classical[2:4]
    else:
        assert scores.shape == x.shape
    if scale == Scale.link:
        assert gap <= 1e-8


@valid_and_spoilt
def test_fits(call):
    for law, scale in MODELS:
        check_fit(call, law, scale)


@valid_and_spoilt
def test_smooth_likelihood(call):
    """A Weibull model: the curve is a straight line in log time."""
    n, rng = call.n, call.rng
    basis = np.array([0.0, 1.0]), np.eye(4, 2), 0.0
    if not call.valid and rng.random() < 0.3:
        basis = np.arange(1.0 * rng.integers(4)), np.eye(*rng.integers(9, size=2)), 0.0
    low = rng.normal(size=n)
    high = low + rng.choice([0.5, np.inf], n)
    x, theta = rng.normal(size=(n, 1)), np.array([0.3, -0.2, 1.1])
    rows = np.c_[low, high], np.zeros(n, int), np.ones(n), np.zeros(n), x
    likelihood = call(_core.SmoothLikelihood, Law.extreme, 0, [basis], *rows)
    if not call.valid and likelihood is None:
        return
    whole = call(likelihood.evaluate, theta)
    by_row = call(likelihood.by_row, theta)
    adjustment = call(likelihood.adjustment, theta, np.eye(3))
    if call.valid:
        before, after = np.exp(-np.exp(0.3 * x[:, 0] - 0.2 + 1.1 * np.array([low, high])))
        assert np.exp(by_row[:, 0]) == pytest.approx(before - after)
        assert by_row.sum(axis=0) == pytest.approx(np.r_[whole[0], whole[1]])
        assert np.isfinite(adjustment).all()


def one_row_problem(law, scale, weights=(1.0,), covariates=0):
    n = len(weights)
    low, high, x = np.zeros(n, int), np.ones(n, int), np.ones((n, covariates))
    return _core.Problem(law, scale, np.array([0, 2]), low, high, weights, x, np.empty(0))


@pytest.mark.parametrize("scale", [Scale.link, Scale.hazard, Scale.probability])
@pytest.mark.parametrize("law", [None, *LAWS])
def test_a_law_must_suit_its_scale(law, scale):
    if (law, scale) in MODELS:
        assert one_row_problem(law, scale).newton(1e-8, 30, None)[2] == 0
    else:
        with pytest.raises(
            ValueError, match=r"scales? (takes no|needs? (a|the extreme-value)) law"
        ):
            one_row_problem(law, scale)


def test_other_problems_that_are_refused():
    with pytest.raises(ValueError, match="the law is unknown"):
        one_row_problem(Law(4), Scale.link)
    with pytest.raises(ValueError, match="the scale is unknown"):
        one_row_problem(Law.extreme, Scale(3))
    with pytest.raises(ValueError, match="takes no covariates"):
        one_row_problem(None, Scale.probability, covariates=1)
    with pytest.raises(ValueError, match="negative weight"):
        one_row_problem(Law.normal, Scale.link, weights=(1.0, -1.0))
    with pytest.raises(ValueError, match="on the probability scale"):
        one_row_problem(Law.normal, Scale.link).classical(True, True, 1e-8, 20, None)


@valid_and_spoilt
def test_curve_kernels(call):
    """On n distinct exact values, whose share below any node is a binomial proportion."""
    n = call.n
    rows = np.arange(n)
    strata, no_covariates = np.array([0, n + 1]), np.empty((n, 0))
    problem = _core.Problem(
        None, Scale.probability, strata, rows, rows + 1, np.ones(n), no_covariates, np.empty(0)
    )
    even = np.arange(n + 1) / n
    node = n // 2
    gained = call(_core.maximise_from, problem, even**2, 3, 1e-10, 50)
    refitted = call(_core.refit, problem, even**2, 1e-10, 50)
    solved = call(_core.solve_information, problem, even, 1.0 * (np.arange(n + 1) == node))
    profile = call(_core.CurveProfile, problem, even, 0)
    if profile is None:
        return
    most = call(profile.limit, node, True, np.array([0.0, 1.0]), np.array([2.0, 2.0]))
    if not call.valid:
        return
    share = node / n
    assert gained[0] == pytest.approx(even, abs=1e-8)
    assert refitted[0] == pytest.approx(even, abs=1e-8)
    assert solved[node] == pytest.approx(share * (1 - share) / n)
    if node:
        gain = node * math.log(share / most) + (n - node) * math.log((1 - share) / (1 - most))
        assert 2 * gain == pytest.approx(4, abs=0.01)


@valid_and_spoilt
def test_closed_range(call):
    n = call.n
    first, end = survival_rows(call)
    last, window_first = end - 1, first // 2
    found = call(_core.closed_range, first, last, window_first, last, n)
    if not call.valid:
        return
    closed = []
    for start, stop in itertools.combinations_with_replacement(range(n), 2):
        held = (start <= first) & (last <= stop)
        if stop - start + 1 < n and held.any() and (window_first[held] >= start).all():
            closed.append([start, stop])
    assert found.tolist() in (closed or [[]])


@valid_and_spoilt
def test_hazard_ranks(call):
    n = call.n
    low, high = survival_rows(call)
    sampler = call(_core.hazard_rank_sampler, 1.0 * low, 1.0 * high, np.ones(n), np.array([0, n]))
    ranks = call.ranks(sampler)
    if call.valid:
        assert extends(ranks, high[:, None] <= low)


@valid_and_spoilt
def test_rankings(call):
    """Two rankings, each summed over a table or simulated."""
    n, rng = call.n, call.rng
    low = rng.integers(0, 6, n)
    intervals = Structure.from_keys(low, low + rng.integers(0, 3, n))
    general, _ = call.order(intervals=False)
    ends = np.tile(intervals.first, 2), np.tile(intervals.last, 2)
    copies = rng.integers(1, 3, 2 * n)
    x = sparse.csr_array(rng.normal(size=(2 * n, 3)) * (rng.random((2 * n, 3)) < 0.6))
    most = rng.choice([0.0, 300.0], (2, 2))
    plan = np.array([0, n, 2 * n]), *ends, copies, {1: general}, *most
    law = LAWS[rng.integers(4)]
    rankings = call(_core.Rankings, law, *plan, 3, x.indptr, x.indices, x.data)
    if rankings is None:
        return
    beta = rng.normal(size=3)
    exact = call(rankings.exact, beta, 0.5, 2, 1, 2)
    simulation = call(_core.Simulation, rankings, 2, 0)
    simulated = simulation and call(simulation.run, beta, 2, 3, 2, None)
    if call.valid:
        log_chances, scores, information = exact
        assert (log_chances < 1e-9).all()
        assert scores.sum() == pytest.approx(0, abs=1e-6)  # A shift changes no rank.
        assert np.linalg.eigvalsh(information)[0] > -1e-6  # The likelihood is log-concave.
        assert all(np.isfinite(part).all() for part in simulated)
        is_simulated = np.repeat(rankings.methods() == 2, n)
        assert not scores[is_simulated].any()
        assert not simulated[1][~is_simulated].any()


@valid_and_spoilt
def test_sequential_samplers(call):
    n, rng = call.n, call.rng
    matrix = (rng.random((n, n)) < 0.6) * rng.random((n, n))
    proposal, rows, columns = matrix.astype(np.float32), np.arange(n), rng.permutation(n)
    for dynamic in (None, *map(_core.Preference, range(3))):
        run = call.run(
            call(_core.sequential_sampler, proposal, matrix, rows, columns, True, dynamic)
        )
        if call.valid:
            alive = run["ranks"][run["log_weights"] > -np.inf] - 1
            assert (matrix[alive[:, columns], rows] > 0).all()
            # With every entry allowed there is no dead end.
            full = np.ones((n, n))
            call.ranks(_core.sequential_sampler(full, full, rows, columns, False, dynamic))


def test_a_weight_too_large_for_a_float():
    n = 200
    full, rows = np.ones((n, n)), np.arange(n)
    sampler = _core.sequential_sampler(full, full, rows, rows, False, None)
    run = _core.run_draws(sampler, rows, None, rows, None, False, 2, 1, 1, None)
    assert run["log_weights"] == pytest.approx(math.lgamma(n + 1))


@valid_and_spoilt
def test_window_samplers(call):
    rows = np.arange(call.n)
    nested = call.ranks(call(_core.nested_sampler, np.minimum(rows + 2, call.n), rows))
    swapped = call.ranks(call(_core.swap_sampler, rows - 1, rows + 1, rows, 5, 5))
    if call.valid:
        assert (nested <= rows + 1).all()
        assert (abs(swapped - rows) <= 1).all()


def permanent_by_inclusion_and_exclusion(matrix):
    """Ryser's formula."""
    n = len(matrix)
    subsets = np.array(list(itertools.product([0, 1], repeat=n)))
    return (-1) ** (n - subsets.sum(axis=1)) @ (subsets @ matrix.T).prod(axis=1)


@valid_and_spoilt
def test_permanents(call):
    n, rng = call.n, call.rng
    matrix = (rng.random((n, n)) < 0.6) * rng.integers(1, 9, (n, n))
    matchings = call(_core.count_matchings, (matrix > 0).astype(np.uint8))
    permanent = call(_core.exact_permanent, 1.0 * matrix)
    if call.valid:
        assert matchings == permanent_by_inclusion_and_exclusion(matrix > 0)
        assert permanent == permanent_by_inclusion_and_exclusion(matrix)


@valid_and_spoilt
def test_sparse_permutations(call):
    n, rows = call.n, np.arange(call.n)
    allowed = (call.rng.random((n, n)) < 0.4) | np.eye(n, dtype=bool)
    matrix = sparse.csr_array(1.0 * allowed)
    pattern = matrix.indptr, matrix.indices
    matched = call(_core.largest_matching, *pattern)
    recursion = call(_core.band_recursion, *pattern, matrix.data, rows, 10_000, True)
    exact = call.ranks(recursion and recursion[0])
    walked = call.ranks(call(_core.cycle_sampler, *pattern, rows, 5, 5))
    estimates = [
        call(_core.population_estimates, *pattern, matrix.data, by_beliefs, 4, 64, 1, 2, None)
        for by_beliefs in (False, True)
    ]
    if not call.valid:
        return
    count = permanent_by_inclusion_and_exclusion(allowed)
    _, log_permanent, digits = recursion
    assert sorted(matched) == list(rows)
    assert allowed[rows, np.r_[[matched], exact, walked]].all()
    assert digits[0] == count
    assert log_permanent == pytest.approx(math.log(count))
    assert np.exp(estimates).mean(axis=1) == pytest.approx(count, rel=0.5)


def random_boxes(call):
    """Boxes on a grid of 6 by 6, the grid's points in order of x, and which box holds which."""
    boxes = np.sort(call.rng.integers(0, 6, (call.n, 2, 2))).reshape(-1, 4)
    x, y = np.divmod(np.arange(36), 6)
    return boxes, x, y, holds(boxes, x, y)


def holds(boxes, x, y):
    x_low, x_high, y_low, y_high = boxes.T[:, :, None]
    return (x_low <= x) & (x <= x_high) & (y_low <= y) & (y <= y_high)


@valid_and_spoilt
def test_sums_over_boxes(call):
    boxes, x, y, inside = random_boxes(call)
    some = call.rng.random(36) < call.rng.random()
    values = call.rng.normal(size=some.sum())
    sums = call(_core.box_sums, boxes, x[some], y[some], values)
    shared = call(_core.shared_boxes, boxes, x, y)
    if call.valid:
        distinct = 1.0 * np.unique(inside, axis=0)
        assert sums == pytest.approx(inside[:, some] @ values)
        assert (shared == distinct.T @ distinct).all()


@valid_and_spoilt
def test_box_mixtures(call):
    boxes, x, y, inside = random_boxes(call)
    weights = call.rng.uniform(0.5, 3, call.n)
    mixture = call(_core.box_mixture, boxes, weights, 100)
    if mixture is None:
        return
    regions = call(mixture.regions, np.arange(mixture.candidates))
    fit = call(mixture.maximise, 1e-9, 50, None)
    pulled = fit and call(mixture.pull, *fit[:2], boxes[:1], True, 2.0, 1e-9, 50)
    if not call.valid:
        return
    sets = {frozenset(np.flatnonzero(column)) for column in inside.T}
    maximal = [rows for rows in sets if not any(rows < other for other in sets)]
    expected = [inside[list(rows)].all(axis=0).tolist() for rows in maximal]
    assert sorted(holds(regions, x, y).tolist()) == sorted(expected)
    for (points, mass, llf, gap, *_), added in ((fit, 0), (pulled, 2)):
        chance = holds(boxes, regions[points, 0], regions[points, 2]) @ mass
        counted = weights + added * (np.arange(call.n) == 0)
        assert llf == pytest.approx(weights @ np.log(chance), abs=1e-12)
        assert gap <= 1e-9
        assert ((counted / chance) @ inside).max() == pytest.approx(counted.sum(), rel=1e-8)


@pytest.mark.parametrize("width", [0, 3, 60])
def test_a_mixture_large_enough_for_conjugate_gradients(width):
    rng = np.random.default_rng(width)
    low = rng.integers(0, 3000, 1500)
    high = low + rng.integers(0, width + 1, 1500) * (rng.random(1500) < 0.7)
    cause = rng.integers(0, 2, 1500)
    boxes = np.c_[low, high, cause, cause | (rng.random(1500) < 0.2)]
    mixture = _core.box_mixture(boxes, np.ones(1500), 10_000)
    points, mass, *_ = mixture.maximise(1e-9, 100, None)
    regions = mixture.regions(np.arange(mixture.candidates))
    inside = holds(boxes, regions[:, 0], regions[:, 2])
    assert len(points) > 400
    assert ((1 / (inside[:, points] @ mass)) @ inside).max() == pytest.approx(1500, rel=1e-8)
