#include "ranking/latent_chain.hpp"

#include <numeric>

namespace lr {

Network::Network(const UnitOrder& units) : members{0}, edges{0} {
  const Order& order = *units.order;
  const auto close_node = [&] {
    members.push_back(length(unit));
    edges.push_back(length(lower));
    return nodes() - 1;
  };
  Ints gates;  // gates[k] lies above all that end by antichain k.
  Ints ending;
  for (int c = 0; c < order.classes(); ++c) {
    for (int x = order.begin(c); x < order.end(c); ++x) {
      unit.insert(unit.end(), units.copies[order.row(x)], order.row(x));
    }
    if (!order.antichains()) {
      for (int x : order.below(c)) {
        if (x == order.begin(order.class_of(x))) lower.push_back(order.class_of(x));
      }
      close_node();
      continue;
    }
    if (order.first(c) > 0) lower.push_back(gates[order.first(c) - 1]);
    ending.push_back(close_node());
    if (c + 1 == order.classes() || order.last(c + 1) == order.last(c)) continue;
    lower.insert(lower.end(), ending.begin(), ending.end());
    gates.push_back(close_node());
    ending = {gates.back()};
  }
}

// Draws of the model are sorted, and dealt to the individuals by the middle of their room.
void LatentChain::start(const Network& network, Law law, std::span<const double> eta, Rng& rng) {
  const int nodes = network.nodes();
  Ints depth(nodes);
  Ints height(nodes);
  for (int node = 0; node < nodes; ++node) {
    for (int other : network.below(node)) depth[node] = std::max(depth[node], depth[other] + 1);
  }
  for (int node = nodes - 1; node >= 0; --node) {
    for (int other : network.below(node)) height[other] = std::max(height[other], height[node] + 1);
  }
  Doubles middle(network.size());
  Doubles drawn(network.size());
  for (int node = 0; node < nodes; ++node) {
    for (int i = network.members[node]; i < network.members[node + 1]; ++i) {
      middle[i] = depth[node] - height[node] + rng.uniform();
      drawn[i] = eta[network.unit[i]] + draw_between(law, -kInfinity, kInfinity, rng);
    }
  }
  Ints rising = identity(network.size());
  std::sort(rising.begin(), rising.end(), [&](int i, int j) { return middle[i] < middle[j]; });
  std::sort(drawn.begin(), drawn.end());
  values_.resize(network.size());
  for (int rank = 0; rank < network.size(); ++rank) values_[rising[rank]] = drawn[rank];
}

void LatentChain::sweep(const Network& network, Law law, std::span<const double> eta, Rng& rng) {
  const int n = network.size();
  centres_.resize(n);
  proposed_.resize(n);
  for (int i = 0; i < n; ++i) centres_[i] = eta[network.unit[i]];
  redraw(network, law, rng);
  ++sweeps_;
  stretch(law, sweeps_ % 2, rng);
  // The line is cut into 2, 6, 18, ... cells in turn, until each holds a few values.
  const int levels = 1 + static_cast<int>(std::log(std::max(n / 8.0, 1.0)) / std::log(3));
  bend(law, static_cast<int>(2 * std::pow(3, sweeps_ % levels)), rng);
}

// Goes up through the nodes. `visit` sees each once its floor is known, and may move its values.
void LatentChain::find_floors(const Network& network, const std::function<void(int)>& visit) {
  floor_.resize(network.nodes());
  largest_.resize(network.nodes());
  binds_.assign(network.size(), false);
  const auto larger = [&](int i, int j) { return i < 0 || values_[j] >= values_[i] ? j : i; };
  for (int node = 0; node < network.nodes(); ++node) {
    int largest = -1;
    for (int other : network.below(node)) largest = larger(largest, largest_[other]);
    floor_[node] = largest < 0 ? -kInfinity : values_[largest];
    if (largest >= 0) binds_[largest] |= network.members[node] < network.members[node + 1];
    if (visit) visit(node);
    for (int i = network.members[node]; i < network.members[node + 1]; ++i) {
      largest = larger(largest, i);
    }
    largest_[node] = largest;
  }
}

void LatentChain::redraw(const Network& network, Law law, Rng& rng) {
  ceiling_.assign(network.nodes(), kInfinity);
  for (int node = network.nodes() - 1; node >= 0; --node) {
    double least = ceiling_[node];
    for (int i = network.members[node]; i < network.members[node + 1]; ++i) {
      least = std::min(least, values_[i]);
    }
    for (int other : network.below(node)) ceiling_[other] = std::min(ceiling_[other], least);
  }
  find_floors(network, [&](int node) {
    const double low = floor_[node];
    const double high = std::max(ceiling_[node], low);
    for (int i = network.members[node]; i < network.members[node + 1]; ++i) {
      const double error = draw_between(law, low - centres_[i], high - centres_[i], rng);
      values_[i] = std::clamp(centres_[i] + error, low, high);
    }
  });
}

// A Metropolis step that shifts all the values, or scales them about the mean of the predictor.
void LatentChain::stretch(Law law, bool with_scale, Rng& rng) {
  const int n = length(values_);
  const double middle = std::accumulate(centres_.begin(), centres_.end(), 0.0) / n;
  double spread = 0;
  for (double centre : centres_) spread += (centre - middle) * (centre - middle);
  const double step = 2.5 * rng.normal() / std::sqrt(with_scale ? 2 * n + spread : n);
  const double scale = with_scale ? std::exp(step) : 1;
  const double origin = with_scale ? middle : middle + step;
  double gain = with_scale ? n * step : 0;
  for (int i = 0; i < n; ++i) {
    proposed_[i] = origin + scale * (values_[i] - middle);
    gain += log_density(law, proposed_[i] - centres_[i]);
    gain -= log_density(law, values_[i] - centres_[i]);
  }
  if (std::log(rng.uniform()) < gain) values_.swap(proposed_);
}

// A Metropolis step in each cell, which adds a constant to the log odds of every value's place in
// it. Cells are laid at random, but whatever the values, and no value leaves its own.
void LatentChain::bend(Law law, int cells, Rng& rng) {
  const int n = length(values_);
  const auto [lowest, highest] = std::minmax_element(centres_.begin(), centres_.end());
  const double reach = law == Law::kNormal ? 3 : 5;
  const double width = (*highest - *lowest + 2 * reach) / cells;
  const double origin = *lowest - reach - width * rng.uniform();
  struct Cell {
    int count = 0;
    double odds = 1, gain = 0;
  };
  std::vector<Cell> line(cells + 1);
  cell_.resize(n);
  for (int i = 0; i < n; ++i) {
    const double place = (values_[i] - origin) / width;
    cell_[i] = place >= 0 && place < cells + 1 ? static_cast<int>(place) : -1;
    if (cell_[i] >= 0) ++line[cell_[i]].count;
  }
  for (Cell& cell : line) {
    if (!cell.count) continue;
    const double step = 2.5 * rng.normal() / std::sqrt(cell.count * (0.33 + width * width / 20));
    cell.odds = std::exp(step);
    cell.gain = cell.count * step;
  }
  for (int i = 0; i < n; ++i) {
    if (cell_[i] < 0) continue;
    Cell& cell = line[cell_[i]];
    const double share = (values_[i] - origin) / width - cell_[i];
    const double divisor = 1 - share + share * cell.odds;
    proposed_[i] = origin + width * (cell_[i] + share * cell.odds / divisor);
    cell.gain += log_density(law, proposed_[i] - centres_[i]) - 2 * std::log(divisor);
    cell.gain -= log_density(law, values_[i] - centres_[i]);
  }
  for (Cell& cell : line) cell.count = cell.count && std::log(rng.uniform()) < cell.gain;
  for (int i = 0; i < n; ++i) {
    if (cell_[i] >= 0 && line[cell_[i]].count) values_[i] = proposed_[i];
  }
}

void LatentChain::add_slopes(const Network& network, Law law, std::span<const double> eta,
                             Doubles& score, Doubles& curvature) {
  find_floors(network, nullptr);
  // A value that does not bind must stay below the floors of the classes above it.
  ceiling_.assign(network.nodes(), kInfinity);
  for (int node = network.nodes() - 1; node >= 0; --node) {
    const int begin = network.members[node];
    const int end = network.members[node + 1];
    const double limit = begin < end ? floor_[node] : ceiling_[node];
    for (int other : network.below(node)) ceiling_[other] = std::min(ceiling_[other], limit);
    for (int i = begin; i < end; ++i) {
      const int unit = network.unit[i];
      const double error = values_[i] - eta[unit];
      const double low = floor_[node] - eta[unit];
      const double high = ceiling_[node] - eta[unit];
      const Slopes slopes =
          binds_[i] ? slopes_at(law, error) : slopes_between(law, low, high, error);
      score[unit] += slopes.score;
      curvature[unit] += slopes.curvature;
    }
  }
}

}  // namespace lr
