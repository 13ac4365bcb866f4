// One ranking's likelihood: the chance that the values eta + error fit its order.
#pragma once

#include "common/laws.hpp"
#include "ranking/downsets.hpp"

namespace lr {

// The units of one ranking. Its design has only the columns that are not 0 in it.
struct Ranking {
  const UnitOrder* units = nullptr;
  std::span<const double> eta;
  Ints columns;
  Matrix<double> design;

  int size() const { return length(eta); }
  int width() const { return length(columns); }
  int copies(int unit) const { return units->copies[unit]; }
};

// The information about the ranking's columns is design' diag(curvature) design + `rest`.
struct RankingTerms {
  Doubles score, curvature;  // By unit, summed over its copies.
  Doubles rest;              // Square; only its upper triangle is filled.

  void clear(const Ranking& ranking) {
    score.assign(ranking.size(), 0);
    curvature.assign(ranking.size(), 0);
    rest.assign(static_cast<std::size_t>(ranking.width()) * ranking.width(), 0);
  }

  // Adds weight * a b' to `rest`.
  void add_product(double weight, const double* a, const double* b, int width) {
    for (int i = 0; i < width; ++i) {
      const double scaled = weight * a[i];
      if (scaled == 0) continue;
      double* row = rest.data() + static_cast<std::size_t>(i) * width;
      for (int j = i; j < width; ++j) row[j] += scaled * b[j];
    }
  }
};

// The closed form under extreme-value errors. It keeps its memory from one ranking to the next.
class Luce {
 public:
  // The table must have no block attached below.
  double log_likelihood(const Downsets& table, const Ranking& ranking, RankingTerms* terms);

 private:
  struct State {
    double least, risk;  // The total risk is risk * exp(-least).
    double onward;       // The log of the chance of a path from here to the end.
    double visits, exposure;
  };
  struct Step {
    double share, kept;  // Of the risk: the placed copy's part, and the part that remains.
    double chance;       // Of this move, given the state and the order.
  };
  void look_back(const Downsets& table, const Ranking& ranking);
  void add_scores(const Downsets& table, const Ranking& ranking, RankingTerms& terms);
  void add_information(const Downsets& table, const Ranking& ranking, RankingTerms& terms);

  std::vector<State> states_;
  std::vector<Step> steps_;
  Doubles means_, sums_, deviation_;
};

// For any law. Doubling `fineness` halves the panels and widens the bands, which shows the error.
double log_likelihood_by_quadrature(const Downsets& table, const Ranking& ranking, Law law,
                                    double fineness, RankingTerms* terms, Monitor& monitor);

}  // namespace lr
