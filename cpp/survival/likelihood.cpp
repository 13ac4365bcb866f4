#include "survival/likelihood.hpp"

namespace lr {
namespace {

// One row's log chance, its derivatives by the two nodes and the predictor, and minus its Hessian.
struct Local {
  double value, d_low, d_high, d_eta, edge, own_low, own_high, cross_low, cross_high, own_eta;
};

// For G(node + eta): a and b are the densities at the two ends over the chance.
inline Local shifted(double value, double a, double b, double slope_low, double slope_high) {
  const double low = a * (a - b + slope_low), high = b * (b - a - slope_high);
  return {value, -a, b, b - a, a * b, low, high, low, high, low + high};
}

// 1 - exp(-d).
inline double event_chance(double d) { return d < 0.01 ? -std::expm1(-d) : 1 - std::exp(-d); }

// Under kExtreme and kLogistic, `low` and `high` are the exponentials of the nodes' values.
template <Law law>
inline Local local(double low, double high, double eta, bool negative) {
  if constexpr (law == Law::kUniform) {
    const double inverse = 1 / (high - low);
    return {std::log(high - low), -inverse, inverse, 0, inverse * inverse, 0, 0, 0, 0, 0};
  } else if constexpr (law == Law::kExtreme) {
    const double risk = std::exp(eta), from = low * risk, to = high * risk;
    if (to == kInfinity) return shifted(-from, from, 0, 1 - from, 0);
    const double chance = event_chance((high - low) * risk), odds = (1 - chance) / chance;
    return shifted(std::log(chance) - from, from / chance, to * odds, 1 - from, 1 - to);
  } else if constexpr (law == Law::kLogistic) {
    const double risk = std::exp(eta), from = low * risk, to = high * risk;
    const double s_low = 1 / (1 + from), s_high = 1 / (1 + to);
    if (to == kInfinity) return shifted(std::log(s_low), from * s_low, 0, 2 * s_low - 1, 0);
    const double chance = (high - low) * risk * s_low * s_high;
    return shifted(std::log(chance), from * s_low * s_low / chance, to * s_high * s_high / chance,
                   2 * s_low - 1, 2 * s_high - 1);
  } else if constexpr (law == Law::kHazard) {
    const double risk = std::exp(eta), d = (high - low) * risk;
    if (negative) return {d, -risk, risk, d, 0, 0, 0, risk, -risk, -d};
    if (d > 700) return {};
    const double chance = event_chance(d), first = (1 - chance) / chance, second = first / chance;
    const double cross = risk * (second * d - first);
    return {std::log(chance),
            -first * risk,
            first * risk,
            first * d,
            second * risk * risk,
            0,
            0,
            -cross,
            cross,
            d * (second * d - first)};
  } else {
    const double from = low + eta, to = high + eta;
    if (law == Law::kLaplace && (from >= 0 || to <= 0)) {  // On one side it is exponential.
      const double chance = event_chance(high - low), near = 1 / chance, far = near - 1;
      const double value = std::log(chance / 2) - std::min(std::abs(from), std::abs(to));
      return from >= 0 ? Local{value, -near, far, -1, near * far, 0, 0, 0, 0, 0}
                       : Local{value, -far, near, 1, near * far, 0, 0, 0, 0, 0};
    }
    const double chance =
        from > 0 ? cdf(law, -from) - cdf(law, -to) : cdf(law, to) - cdf(law, from);
    const Density a = density(law, from), b = density(law, to);
    return shifted(std::log(chance), a.value / chance, b.value / chance, a.slope, b.slope);
  }
}

template <Law law, class Visit>
void each_row_under(const Problem& problem, const Parameters& at, Blend blend, Visit& visit) {
  const double reach = 1.5 / std::cbrt(problem.total_weight + 1);
  Doubles node = at.baseline;
  constexpr bool exponentiated = law == Law::kExtreme || law == Law::kLogistic;
  if constexpr (exponentiated) {
    for (int k = 0; k < length(node); ++k) {
      node[k] = k && at.baseline[k] == at.baseline[k - 1] ? node[k - 1] : std::exp(node[k]);
    }
  }
  for (int i = 0; i < problem.rows(); ++i) {
    double eta = problem.offset.empty() ? 0 : problem.offset[i];
    for (int j = 0; j < problem.x.columns; ++j) eta += problem.x[i][j] * at.beta[j];
    double low = node[problem.low[i]], high = node[problem.high[i]];
    if (exponentiated && (std::abs(eta) > 100 || low > 1e200 || high < 1e-200 ||
                          (high > 1e200 && at.baseline[problem.high[i]] < kInfinity))) {
      // Apart, the factors could overflow where their product does not.
      const double from = at.baseline[problem.low[i]] + eta,
                   to = at.baseline[problem.high[i]] + eta;
      low = std::exp(std::min(from, 340.0)), high = to > 350 ? kInfinity : std::exp(to), eta = 0;
    }
    Local row = local<law>(low, high, eta, problem.weight[i] < 0);
    if constexpr (law == Law::kLaplace) {
      const Local left = local<law>(low, high, eta - reach, false);
      const Local right = local<law>(low, high, eta + reach, false);
      const double scale = blend.smooth / (2 * reach);
      row.cross_low = row.own_low = blend.sharp * row.own_low + scale * (left.d_low - right.d_low);
      row.cross_high = row.own_high =
          blend.sharp * row.own_high + scale * (left.d_high - right.d_high);
      row.own_eta = row.own_low + row.own_high;
    }
    visit(i, row);
  }
}

template <class Visit>
void each_row(const Problem& problem, const Parameters& at, Blend blend, Visit visit) {
  switch (problem.law) {
    case Law::kExtreme:
      return each_row_under<Law::kExtreme>(problem, at, blend, visit);
    case Law::kLogistic:
      return each_row_under<Law::kLogistic>(problem, at, blend, visit);
    case Law::kNormal:
      return each_row_under<Law::kNormal>(problem, at, blend, visit);
    case Law::kLaplace:
      return each_row_under<Law::kLaplace>(problem, at, blend, visit);
    case Law::kUniform:
      return each_row_under<Law::kUniform>(problem, at, blend, visit);
    case Law::kHazard:
      return each_row_under<Law::kHazard>(problem, at, blend, visit);
  }
}

}  // namespace

Problem::Problem(Law kind, const Ints& starts, const Ints& lows, const Ints& highs,
                 const Doubles& weights, const Matrix<double>& design, const Doubles& offsets)
    : law(kind), strata(starts), x(0, design.columns) {
  const int n = length(lows), p = design.columns;
  require(law >= Law::kExtreme && law <= Law::kHazard, "unknown law");
  require(n > 0 && length(highs) == n && length(weights) == n && design.rows == n &&
              (offsets.empty() || length(offsets) == n),
          "sizes differ");
  require(!strata.empty() && nodes() <= 4.0 * n && is_partition(strata, nodes()), "bad strata");
  require(all_within(lows, 0, nodes() - 1) && all_within(highs, 0, nodes() - 1), "bad nodes");
  require(law != Law::kUniform || p == 0, "the uniform law takes no covariates");
  const Ints order = sorted_by(sorted_by(identity(n), nodes(), [&](int i) { return highs[i]; }),
                               nodes(), [&](int i) { return lows[i]; });
  const bool mergeable = p == 0 && offsets.empty();
  x.data.reserve(design.data.size());
  std::vector<bool> has_rows(strata.size() - 1);
  for (int stratum = 0; int i : order) {
    const double w = weights[i];
    while (strata[stratum + 1] <= lows[i]) ++stratum;
    require(lows[i] < highs[i] && highs[i] < strata[stratum + 1], "a row must lie in one stratum");
    require(std::isfinite(w) && (w > 0 || (w < 0 && law >= Law::kUniform)), "bad weights");
    if (w > 0) total_weight += w, has_rows[stratum] = true;
    truncated |= w < 0;
    if (mergeable && rows() && low.back() == lows[i] && high.back() == highs[i] &&
        (weight.back() > 0) == (w > 0)) {
      weight.back() += w;
      continue;
    }
    low.push_back(lows[i]), high.push_back(highs[i]), weight.push_back(w), source.push_back(i);
    if (!offsets.empty()) offset.push_back(offsets[i]);
    x.data.insert(x.data.end(), design[i], design[i] + p);
  }
  x.rows = rows();
  require(std::count(has_rows.begin(), has_rows.end(), false) == 0, "every stratum needs a row");
}

void evaluate(const Problem& problem, const Parameters& at, Derivatives& out, Monitor& monitor,
              Blend blend) {
  const int p = problem.x.columns, nodes = problem.nodes();
  require(length(at.baseline) == nodes && length(at.beta) == p, "sizes differ");
  out.gradient.assign(nodes, 0), out.own.assign(nodes, 0), out.edge.resize(problem.rows());
  out.cross.rows = nodes, out.cross.columns = p;
  out.cross.data.assign(static_cast<std::size_t>(nodes) * p, 0);
  out.beta_gradient.assign(p, 0), out.beta_curvature = Matrix<double>(p, p);
  double value = 0, part = 0;  // Summing in parts keeps rounding below the last steps' gains.
  each_row(problem, at, blend, [&](int i, const Local& row) {
    if (i % 2048 == 0) monitor.check(), value += std::exchange(part, 0);
    const double w = problem.weight[i];
    const int low = problem.low[i], high = problem.high[i];
    part += w * row.value;
    out.gradient[low] += w * row.d_low, out.gradient[high] += w * row.d_high;
    out.edge[i] = w * row.edge;
    if (problem.law == Law::kUniform) return;
    out.own[low] += w * row.own_low, out.own[high] += w * row.own_high;
    const double* x = problem.x[i];
    double *cross_low = out.cross[low], *cross_high = out.cross[high];
    for (int j = 0; j < p; ++j) {
      const double wx = w * x[j], curvature = wx * row.own_eta;
      cross_low[j] += wx * row.cross_low, cross_high[j] += wx * row.cross_high;
      out.beta_gradient[j] += wx * row.d_eta;
      for (int k = 0; k <= j; ++k) out.beta_curvature[j][k] += curvature * x[k];
    }
  });
  out.value = std::isfinite(value + part) ? value + part : -kInfinity;
  for (int j = 0; j < p; ++j) {
    for (int k = 0; k < j; ++k) out.beta_curvature[k][j] = out.beta_curvature[j][k];
  }
}

Matrix<double> efficient_scores(const Problem& problem, const Parameters& at,
                                const Matrix<double>& projection) {
  Matrix<double> scores(problem.x.columns ? problem.rows() : 0, problem.x.columns);
  each_row(problem, at, {}, [&](int i, const Local& row) {
    for (int j = 0; j < scores.columns; ++j) {
      scores[problem.source[i]][j] =
          problem.weight[i] *
          (row.d_eta * problem.x[i][j] - row.d_low * projection[problem.low[i]][j] -
           row.d_high * projection[problem.high[i]][j]);
    }
  });
  return scores;
}

Doubles baseline_sizes(const Problem& problem, const Parameters& at) {
  Doubles sizes(problem.nodes(), 1);
  for (int k = problem.nodes() - 2; k >= 0 && problem.law == Law::kHazard; --k) {
    const double value = at.baseline[k];
    sizes[k] = value == kInfinity ? 1 : value > 0 ? value : sizes[k + 1];
  }
  return sizes;
}

double kkt_gap(const Problem& problem, const Parameters& at, const Derivatives& derivatives) {
  if (derivatives.value == -kInfinity) return kInfinity;
  const Doubles sizes = baseline_sizes(problem, at);
  double worst = 0;
  auto note = [&](double violation) {
    worst = std::isnan(violation) ? kInfinity : std::max(worst, violation);
  };
  for (double score : derivatives.beta_gradient) note(std::abs(score));
  for (int s = 1; s < length(problem.strata); ++s) {
    const int bottom = problem.strata[s - 1], top = problem.strata[s] - 1;
    // `gain` is the derivative by the jump below node k. Jumps that sum to 1 have a multiplier.
    double gain = 0;
    for (int k = bottom + 1; k < top && problem.law == Law::kUniform; ++k) {
      gain -= at.baseline[k] * derivatives.gradient[k];
    }
    for (int k = top; k > bottom; --k) {
      if (k < top) gain += derivatives.gradient[k];
      // A jump may want to shrink only if it is already 0.
      const double jump = (at.baseline[k] - at.baseline[k - 1]) / sizes[k];
      note(gain * sizes[k]), note(std::min(-gain * sizes[k], jump * problem.total_weight));
    }
  }
  return worst / problem.total_weight;
}

}  // namespace lr
