// The second-order model of the likelihood on a working support, and Newton steps in it.
//
// Nodes between which no jump is allowed are merged into levels. Linear systems are solved by
// conjugate gradients, preconditioned by the tridiagonal part of the Hessian, which holds all that
// exact observations contribute. So no matrix over the support is ever formed, and a product with
// the Hessian costs O(min(rows, levels^2) + levels * p).
#pragma once

#include <optional>

#include "survival/likelihood.hpp"

namespace lr {

class Quadratic {
 public:
  // With `grow`, the most promising empty cell between each two jumps joins the support.
  Quadratic(const Problem& problem, const Parameters& at, const Derivatives& derivatives, bool grow,
            Monitor& monitor);

  struct Step {
    Parameters target;
    double slope;  // The derivative of the log-likelihood along the whole step.
  };
  // The maximum of the model over rising baselines. `trust` in [0, 1] scales the terms that
  // truncation makes non-concave. A `cautious` step stops at the first jump to vanish, and so
  // always gains. Nothing is returned if the model has no maximum.
  std::optional<Step> step(double trust, bool cautious, double accuracy);

  // The inverse of the baseline's block of the Hessian times a vector over the levels; NaN if
  // that block is singular.
  Doubles solve_baseline(Doubles right_side);
  int levels() const { return levels_; }
  int level_of(int node) const { return level_[node]; }
  // Blocks of minus the Hessian. That of levels by coefficients is wide if the design is.
  const Matrix<double>& beta_curvature() const { return beta_curvature_; }
  const Matrix<double>& cross() const { return cross_; }
  const WideDesign& wide_cross() const { return *wide_cross_; }

 private:
  struct Edge {
    int low, high;
    double weight;
  };
  void collect_edges(const Derivatives& derivatives);
  void collect_wide_terms(const RowDerivatives& by_row);
  void add_cross_terms(const Doubles& in, Doubles& out) const;
  void multiply(const Doubles& in, Doubles& out) const;
  void factor();
  void precondition(const Doubles& in, Doubles& out);
  bool solve(const Doubles& right_side, Doubles& d, double accuracy);
  int group_end(int from) const;
  void make_feasible(Doubles& d) const;
  bool release();

  const Problem& problem_;
  const Parameters& at_;
  Monitor& monitor_;
  // Vectors run over the levels and then, if with_beta_, over the coefficients.
  int levels_ = 0;
  int p_;
  bool with_beta_ = false;
  double trust_ = 1;
  Ints level_;
  Doubles value_, gradient_, own_, diagonal_, residual_;
  std::vector<char> fixed_, bottom_, closed_;  // closed_[k]: the jump below level k is set to 0.
  std::vector<Edge> edges_, windows_;
  Matrix<double> cross_, beta_curvature_, beta_factor_;
  std::unique_ptr<WideDesign> wide_cross_;
  // Levels joined by closed jumps form a group. These factor the preconditioner over groups.
  Ints group_;
  Doubles inverse_pivot_, multiplier_, work_;
};

}  // namespace lr
