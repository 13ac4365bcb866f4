// A Markov chain on the latent values of one ranking, given their order.
//
// A sweep redraws each value between its neighbours, which changes the ranks. It then bends the
// whole line, which keeps them; without that a long chain of values would hardly move.
//
// A value binds if it is the largest of those that must lie below some other. Given the binding
// values the others are independent, each within an interval, so their scores are averaged exactly.
// That leaves little to chance even where nearly every value is censored or tied.
//
// Cost: O(individuals + covers) a sweep.
#pragma once

#include "ranking/ranking.hpp"
#include "ranking/truncated.hpp"

namespace lr {

// The order as a graph, whose nodes are listed from the bottom. A node is a class of individuals.
// An interval order also has an empty node between each two antichains, and so few edges.
struct Network {
  explicit Network(const UnitOrder& units);

  int nodes() const { return length(members) - 1; }
  int size() const { return length(unit); }
  std::span<const int> below(int node) const {
    return {lower.data() + edges[node], lower.data() + edges[node + 1]};
  }

  Ints unit;            // By individual.
  Ints members, edges;  // By node: where its individuals start, and its entries of `lower`.
  Ints lower;
};

class LatentChain {
 public:
  // `eta` is by unit.
  void start(const Network& network, Law law, std::span<const double> eta, Rng& rng);
  bool is_started() const { return !values_.empty(); }
  void sweep(const Network& network, Law law, std::span<const double> eta, Rng& rng);
  // Adds each unit's slopes given the binding values.
  void add_slopes(const Network& network, Law law, std::span<const double> eta, Doubles& score,
                  Doubles& curvature);

 private:
  void redraw(const Network& network, Law law, Rng& rng);
  void find_floors(const Network& network, const std::function<void(int)>& visit);
  void stretch(Law law, bool with_scale, Rng& rng);
  void bend(Law law, int cells, Rng& rng);

  Doubles values_, centres_;  // By individual.
  int sweeps_ = 0;
  // By node: its limits, and the individual that is largest in or below it.
  Doubles floor_, ceiling_;
  Ints largest_;
  std::vector<char> binds_;
  Doubles proposed_;
  Ints cell_;
};

}  // namespace lr
