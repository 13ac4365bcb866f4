// Maximum likelihood for the transformation model of likelihood.hpp.
#pragma once

#include "sampling/sampler.hpp"
#include "survival/likelihood.hpp"

namespace lr {

struct Fit {
  Parameters at;
  double log_likelihood = -kInfinity, kkt_gap = kInfinity;
  int iterations = 0;
  Doubles drift;  // The last Newton step of beta. It stays large if a coefficient is infinite.
};

Fit fit_newton(const Problem& problem, double tolerance, int max_iterations, Monitor& monitor);
// The same from a given baseline, under which every row has a positive chance.
Fit refit_newton(const Problem& problem, Doubles start, double tolerance, int max_iterations,
                 Monitor& monitor);

// For one stratum on the probability scale: Turnbull's EM, the iterative convex minorant, or both
// in turn.
Fit fit_classical(const Problem& problem, bool em, bool icm, double tolerance, int max_iterations,
                  Monitor& monitor);
// One EM step on a distribution function.
void em_step(const Problem& problem, Doubles& distribution);
// The local maximum that EM steps from a distribution function, and then Newton's method, reach.
Fit maximise_from(const Problem& problem, Doubles start, int em_steps, double tolerance,
                  int max_iterations, Monitor& monitor);

struct Profile {
  Matrix<double> information;  // Minus the second derivative of the profile log-likelihood.
  Matrix<double> scores;       // Each row's efficient score, if asked for.
};
Profile profile(const Problem& problem, const Parameters& at, bool with_scores, Monitor& monitor);

// The inverse information of the baseline at some nodes, with beta and the support held fixed.
Doubles baseline_variances(const Problem& problem, const Parameters& at, const Ints& nodes,
                           Monitor& monitor);

// That inverse times a vector over the nodes.
Doubles solve_information(const Problem& problem, const Parameters& at, const Doubles& right_side,
                          Monitor& monitor);

// The first range of cells, short of all, that holds a row and the whole window of every row it
// holds; empty if there is none. Rows and windows are given by their first and last cells.
Ints closed_range(const Ints& first, const Ints& last, const Ints& window_first,
                  const Ints& window_last, int cells);

// Ranks of times drawn under proportional hazards: row i's cumulative baseline hazard at its event
// lies in (low[i], high[i]) and its relative risk is risk[i]. Strata are ranked one after another.
SamplerPtr hazard_rank_sampler(Doubles low, Doubles high, Doubles risk, Ints strata);

}  // namespace lr
