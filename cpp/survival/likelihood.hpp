// The likelihood of the transformation model P(T <= t | x) = G(H(t) + x'b + offset).
//
// H is a step function with a value at each node, and a cell (a maximal antichain) lies between
// neighbouring nodes. A row is the chance of falling between two nodes. Each stratum has its own
// run of nodes, whose first and last values are fixed at the ends of the law's range.
//
// Truncation adds rows of negative weight. Under kUniform such a row is a window, by whose chance
// the likelihood is divided. Under kHazard it is time survived, and other rows are conditional on
// reaching their first node.
//
// Cost of an evaluation: O(rows * p^2 + nodes * p).
#pragma once

#include "common/laws.hpp"
#include "common/monitor.hpp"

namespace lr {

struct Problem {
  // Sorts the rows by their nodes and, without covariates or offsets, merges equal ones.
  Problem(Law law, const Ints& strata, const Ints& low, const Ints& high, const Doubles& weight,
          const Matrix<double>& x, const Doubles& offset);

  int rows() const { return length(low); }
  int nodes() const { return strata.back(); }
  double bottom() const { return law == Law::kUniform || law == Law::kHazard ? 0 : -kInfinity; }
  double top() const { return law == Law::kUniform ? 1 : kInfinity; }

  Law law;
  Ints strata;             // The first node of each stratum, then the number of nodes.
  Ints low, high, source;  // source: the caller's number of each row.
  Doubles weight, offset;
  Matrix<double> x;
  double total_weight = 0;  // Of the rows of positive weight.
  bool truncated = false;
};

struct Parameters {
  Doubles baseline, beta;
};

// The log-likelihood, its gradient, and minus its Hessian. The baseline's block of the latter is
// a diagonal, `own`, plus a graph Laplacian with an edge for each row.
struct Derivatives {
  double value = -kInfinity;
  Doubles gradient, own, edge;
  Matrix<double> cross;  // nodes x p
  Doubles beta_gradient;
  Matrix<double> beta_curvature;
};

// The Laplace law has all its curvature at one point, which few rows touch. Its Hessian is a blend
// of the true one and one averaged over nearby predictors. Other laws ignore this.
struct Blend {
  double sharp = 1, smooth = 0;
};

void evaluate(const Problem& problem, const Parameters& at, Derivatives& out, Monitor& monitor,
              Blend blend = {});

// Each row's score for beta, less what the baseline explains: `projection` is nodes x p.
Matrix<double> efficient_scores(const Problem& problem, const Parameters& at,
                                const Matrix<double>& projection);

// The size of the baseline at each node, by which to judge changes to it. A cumulative hazard may
// have any size; other baselines have their own scale, and so size 1.
Doubles baseline_sizes(const Problem& problem, const Parameters& at);

// The largest violation of the Kuhn-Tucker conditions, over the total weight.
double kkt_gap(const Problem& problem, const Parameters& at, const Derivatives& derivatives);

}  // namespace lr
