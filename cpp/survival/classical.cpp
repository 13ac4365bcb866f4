// Turnbull's (1976) EM and the iterative convex minorant (Groeneboom and Wellner 1992) with
// Jongbloed's (1998) line search, on the maximal antichains (Vandal 1998, chapter 4).
//
// Cost of either step: O(rows + cells).
#include "survival/solver.hpp"

namespace lr {
namespace {

// The weighted least-squares fit that never falls, by pooling adjacent violators.
void isotonic(std::span<double> values, std::span<const double> weights) {
  struct Block {
    double mean, weight;
    int end;
  };
  std::vector<Block> blocks;
  for (int k = 0; k < length(values); ++k) {
    Block block{.mean = values[k], .weight = weights[k], .end = k + 1};
    while (!blocks.empty() && blocks.back().mean >= block.mean) {
      const Block& last = blocks.back();
      block.weight += last.weight;
      block.mean += (last.mean - block.mean) * last.weight / block.weight;
      blocks.pop_back();
    }
    blocks.push_back(block);
  }
  int k = 0;
  for (const Block& block : blocks) {
    for (; k < block.end; ++k) values[k] = block.mean;
  }
}

void icm_step(const Problem& problem, Parameters& at, Derivatives& current, Monitor& monitor) {
  const int inner = problem.nodes() - 2;
  Doubles weights(problem.nodes(), 1e-9 * problem.total_weight);
  Doubles target = at.baseline;
  for (int i = 0; i < problem.rows(); ++i) {
    const double curvature = std::max(current.edge[i], 0.0);
    weights[problem.low[i]] += curvature;
    weights[problem.high[i]] += curvature;
  }
  for (int k = 1; k <= inner; ++k) target[k] += current.gradient[k] / weights[k];
  isotonic(std::span(target).subspan(1, inner), std::span(weights).subspan(1, inner));
  double slope = 0;
  for (int k = 1; k <= inner; ++k) {
    target[k] = std::clamp(target[k], 0.0, 1.0);
    slope += current.gradient[k] * (target[k] - at.baseline[k]);
  }
  // Keep the whole step if it gains enough; else bisect until it gains neither too little nor
  // too nearly all that the slope promises.
  constexpr double kShare = 0.1;
  const double noise = rounding_noise(problem, current.value);
  Parameters trial = at;
  Derivatives next;
  double share = 1;
  for (double change = 0.5; change > 1e-12; change /= 2) {
    for (int k = 1; k <= inner; ++k) {
      trial.baseline[k] = (1 - share) * at.baseline[k] + share * target[k];
    }
    evaluate(problem, trial, next, monitor);
    const double gain = next.value - current.value;
    if (!(gain >= kShare * share * slope - noise)) {
      share -= change;
    } else if (share < 1 && gain > (1 - kShare) * share * slope + noise) {
      share += change;
    } else {
      break;
    }
  }
  if (next.value >= current.value - noise) {
    at = std::move(trial);
    current = std::move(next);
  }
}

}  // namespace

// Each mass is scaled by the sum of weight / chance over the rows that hold it, over the same sum
// for their windows. Without truncation the latter is constant.
void em_step(const Problem& problem, Doubles& distribution) {
  Doubles rows(problem.nodes());
  Doubles windows(problem.nodes());
  for (int i = 0; i < problem.rows(); ++i) {
    const int low = problem.low[i];
    const int high = problem.high[i];
    const double share = std::abs(problem.weight[i]) / (distribution[high] - distribution[low]);
    Doubles& sums = problem.weight[i] > 0 ? rows : windows;
    sums[low] += share;
    sums[high] -= share;
  }
  for (int s = 1; s < length(problem.strata); ++s) {
    const int bottom = problem.strata[s - 1];
    const int top = problem.strata[s] - 1;
    double held = 0;
    double seen = problem.truncated ? 0 : 1;
    double before = 0;
    for (int k = bottom + 1; k <= top; ++k) {
      held += rows[k - 1];
      seen += windows[k - 1];
      const double mass = distribution[k] - before;
      before = distribution[k];
      distribution[k] = distribution[k - 1] + (mass > 0 ? std::max(mass * held / seen, 0.0) : 0);
    }
    for (int k = bottom; k <= top; ++k) distribution[k] /= distribution[top];
  }
}

Fit maximise_from(const Problem& problem, Doubles start, int em_steps, double tolerance,
                  int max_iterations, Monitor& monitor) {
  require(problem.scale == Scale::kProbability && problem.strata.size() == 2,
          "a search from a start needs one stratum on the probability scale");
  require(length(start) == problem.nodes() && start[0] == 0 && start.back() == 1,
          "the start needs a value for each node, from 0 to 1");
  for (int k = 1; k < length(start); ++k)
    require(start[k] >= start[k - 1], "the start must not fall");
  for (int step = 0; step < em_steps; ++step) {
    em_step(problem, start);
    monitor.check();
  }
  return refit_newton(problem, std::move(start), tolerance, max_iterations, monitor);
}

Fit fit_classical(const Problem& problem, bool em, bool icm, double tolerance, int max_iterations,
                  Monitor& monitor) {
  require(problem.scale == Scale::kProbability && problem.strata.size() == 2,
          "the classical algorithms need one stratum on the probability scale");
  Fit fit;
  for (int k = 0; k < problem.nodes(); ++k) fit.at.baseline.push_back(k / (problem.nodes() - 1.0));
  Derivatives current;
  evaluate(problem, fit.at, current, monitor);
  fit.kkt_gap = kkt_gap(problem, fit.at, current);
  while (fit.kkt_gap > tolerance && fit.kkt_gap < kInfinity && fit.iterations < max_iterations) {
    // EM alone is checked every tenth step, since a check costs more than a step.
    const int steps = icm ? 1 : std::min(10, max_iterations - fit.iterations);
    if (icm) icm_step(problem, fit.at, current, monitor);
    if (em) {
      for (int step = 0; step < steps; ++step) em_step(problem, fit.at.baseline);
      evaluate(problem, fit.at, current, monitor);
    }
    fit.iterations += steps;
    monitor.advance(steps);
    fit.kkt_gap = kkt_gap(problem, fit.at, current);
  }
  fit.log_likelihood = current.value;
  return fit;
}

}  // namespace lr
