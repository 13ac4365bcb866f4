// The distribution in the plane that maximises the sum of weight * log(mass in the box).
//
// Two censored times give such boxes, and so do a time and its cause. The candidates for mass are
// the maximal intersections. Each iteration finds the slope at all of them in one sweep, lets the
// steepest between each two points of the support join it, and takes Newton's step, which drops
// others (Groeneboom, Jongbloed and Wellner 2008; Wang 2008). The slopes certify the maximum.
#pragma once

#include <optional>

#include "boxes/membership.hpp"

namespace lr {

// Candidates by their numbers, in rising order, and their masses.
struct Masses {
  Ints points;
  Doubles mass;
};

// One more row: the inside of a box, or all that lies outside it. The maximum with this row is the
// maximum under the constraint that it has the mass which results.
struct Pull {
  Box box;
  bool inside;
  double weight;
};

struct MixtureFit {
  Masses support;
  double log_likelihood = 0;  // Without the pull.
  double kkt_gap = 0;         // The largest violation, for each unit of weight.
  int iterations = 0;
  double pulled = 0;  // The mass in the pull's row.
  Ints level;         // The candidates with no slope. Every maximum has its mass among them.
};

class BoxMixture {
 public:
  // A box without weight only cuts the candidates. They are counted before any is stored, and more
  // than `most_candidates` throw a LimitError.
  BoxMixture(Boxes boxes, const Doubles& weights, int most_candidates, Monitor& monitor);

  int candidates() const { return corners_.size(); }
  // The ends of some candidates, whose numbers rise.
  Matrix<int> regions(const Ints& points, Monitor& monitor) const;

  // An empty `start` lets the solver choose one. A pull's box must not cut any candidate.
  MixtureFit solve(const Masses& start, const std::optional<Pull>& pull, double tolerance,
                   int iterations, Monitor& monitor) const;

 private:
  Doubles starting_mass(const Masses& start) const;

  Boxes boxes_;
  Points corners_;  // One point of each candidate.
  std::optional<Membership> rows_;
  Masses piercing_;
  double total_weight_ = 0;
};

}  // namespace lr
