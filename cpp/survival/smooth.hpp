// The likelihood of a regression whose baselines have a few parameters each.
//
// A stratum's baseline is a curve on an axis, which is time or its log: a sum of piecewise cubics
// times the parameters. Splines, straight lines and piecewise-constant hazards are all such sums.
// Truncation divides a row's chance by that of its window. With p coefficients and k parameters in
// a stratum, each pass costs about (p + k)^2 a row. Rows are taken 64 at a time, so that those
// products fill vector registers however few the parameters are.
#pragma once

#include "common/monitor.hpp"
#include "survival/smooth_terms.hpp"

namespace lr {

// The functions of which one stratum's curve is a sum.
struct CurveBasis {
  // Piece j runs from breaks[j] to breaks[j + 1], which it holds. The outer ones run on for ever.
  Doubles breaks;
  // Row 4 j + d holds, by function, the coefficient of (place - breaks[j])^d in piece j.
  Matrix<double> powers;
  // The curve also has this multiple of the place, which is no parameter.
  double fixed_slope = 0;
};

struct SmoothRows {
  // By row: the places of its two ends, which are equal for an exact time. Under truncation two
  // more columns hold those of its window.
  Matrix<double> places;
  Ints strata;
  Doubles weights, offset;
  Matrix<double> design;
};

struct SmoothEvaluation {
  double value = 0;
  Doubles gradient;
  Matrix<double> information;  // Minus the Hessian.
};

// The parameters are the coefficients, followed by those of each stratum in turn.
class SmoothLikelihood {
 public:
  SmoothLikelihood(Law law, CurveKind kind, std::vector<CurveBasis> bases, SmoothRows rows);

  // Where every row was inspected once, sums over the rows can become expectations: the outcome
  // that was seen keeps the share `own` of the row's weight, and the rest goes to both by chance.
  SmoothEvaluation evaluate(const Doubles& theta, double own, Monitor& monitor) const;

  // By row, without its weight: the log-likelihood, and then its gradient by the coefficients and
  // by the parameters of the row's own stratum.
  Matrix<double> by_row(const Doubles& theta, Monitor& monitor) const;

  // What added to the gradient removes the leading bias of its root (Firth 1993), given the inverse
  // information V. It is minus the sum over rows of H V g + T:V / 2, where g, H and T are a row's
  // first three derivatives.
  Doubles adjustment(const Doubles& theta, const Matrix<double>& covariance, double own,
                     Monitor& monitor) const;

 private:
  // Calls visit(block) on every few rows of a stratum, with their terms up to some order.
  template <int order, class Visit>
  void for_each_block(const Doubles& theta, double own, Monitor& monitor, Visit visit) const;

  Law law_;
  CurveKind kind_;
  std::vector<CurveBasis> bases_;
  SmoothRows rows_;
  Ints first_;  // By stratum, and one more: the number of its first parameter.
  Ints order_;  // The rows, by stratum.
  int widest_ = 0;
  bool is_inspected_once_ = true;
};

}  // namespace lr
