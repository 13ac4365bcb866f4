// Independent rankings that share a design, and the exact part of their likelihood.
#pragma once

#include <map>

#include "ranking/ranking.hpp"

namespace lr {

// Row i has the entries from starts[i] up to starts[i + 1], in rising columns.
struct SparseDesign {
  int width = 0;
  Ints starts, columns;
  Doubles values;
};

// Ranking r has the units from starts[r] up to starts[r + 1]. Unless `general` has its order, a
// unit lies in its ranking's maximal antichains first..last.
struct RankingsPlan {
  Ints starts, first, last, copies;
  std::map<int, OrderPtr> general;
  // By ranking: the largest table to integrate over, and the largest for the closed form.
  Doubles most_integrated, most_closed;
};

struct RankingsSum {
  Doubles log_likelihood;  // By ranking.
  Doubles score;           // By unit.
  Matrix<double> information;
};

class Rankings {
 public:
  enum class Method { kClosedForm, kQuadrature, kSimulation };
  enum class Derivatives { kNone, kScores, kInformation };

  Rankings(Law law, RankingsPlan plan, SparseDesign design, Monitor& monitor);

  Law law() const { return law_; }
  int count() const { return length(shape_of_); }
  int units() const { return starts_.back(); }
  int width() const { return design_.width; }
  int start(int r) const { return starts_[r]; }
  Method method(int r) const { return shapes_[shape_of_[r]].method; }
  const UnitOrder& order(int r) const { return shapes_[shape_of_[r]].units; }

  // Of every `stride`-th ranking. The others count as 0, and so do those that must be simulated.
  RankingsSum exact(const Doubles& coefficients, double fineness, Derivatives derivatives,
                    int stride, int threads, Monitor& monitor) const;

  Doubles predictor(const Doubles& coefficients) const;
  // Fills in ranking r. `places` is scratch: -1 for each column, before and after.
  void gather(int r, const Doubles& eta, bool with_design, Ints& places, Ranking& ranking) const;

 private:
  struct Shape {
    UnitOrder units;
    Method method;
    std::optional<Downsets> table;
  };
  Shape make_shape(UnitOrder units, double most_integrated, double most_closed,
                   Monitor& monitor) const;
  void add_curvature(int r, const Doubles& curvature, Matrix<double>& information) const;

  Law law_;
  Ints starts_, shape_of_;
  std::vector<Shape> shapes_;
  SparseDesign design_;
};

// Adds a ranking's `rest` to the information, on one side of its diagonal or the other.
void add_rest(const Ranking& ranking, const Doubles& rest, Matrix<double>& information);
// Makes the whole matrix from such halves.
void symmetrise(Matrix<double>& information);

}  // namespace lr
