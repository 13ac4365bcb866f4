// Counts, exact draws, rank probabilities and precedence proportions from the graph of up-sets.
//
// Each node carries the volume of its order polytope, count / size!, because the volume of a
// disconnected set is the plain product over its components. A draw keeps the components still
// standing, picks one in proportion to its size and takes one of its moves.
#include "common/numbers.hpp"
#include "order/tables.hpp"
#include "order/upset_graph.hpp"

namespace lr {
namespace {

class UpsetTable : public CountingTable {
 public:
  UpsetTable(OrderPtr order, bool split, double max_states, Monitor& monitor)
      : order_(std::move(order)), graph_(*order_, split, max_states, monitor) {
    const auto volume = volumes(Wide(1), monitor);
    log_count_ = count(volume, Wide(1)).log();
    chance_.resize(graph_.moves.size());
    for (int node = 0; node < length(graph_.nodes); ++node) {
      const Wide total = volume[node] * Wide(graph_.nodes[node].size);
      for (int m = graph_.moves_begin(node); m < graph_.nodes[node].moves_end; ++m) {
        chance_[m] = after_move(m, volume, Wide(1)).over(total);
      }
    }
  }

  int size() const override { return order_->size(); }
  double log_count() const override { return log_count_; }
  std::int64_t states() const override { return length(graph_.nodes); }
  std::uint32_t count_modulo(std::uint32_t prime, Monitor& monitor) const override {
    const Modular one{1, prime};
    return count(volumes(one, monitor), one).value;
  }

  std::unique_ptr<Stream> open(Rng rng, Monitor&) const override {
    return make_stream([this, rng, members = identity(size()), used = Ints(), lone = Ints(),
                        standing = Ints()](std::span<int> ranks) mutable {
      used.assign(order_->classes(), 0);
      auto stand = [&](std::span<const int> references) {
        for (int reference : references) (reference < 0 ? lone : standing).push_back(reference);
      };
      for (const auto& part : graph_.parts) {
        stand(part.roots);
        for (int left = part.end - part.begin; left > 0; --left) {
          int pick = rng.below(left) - length(lone), c;
          if (pick < 0) {
            c = ~std::exchange(lone[pick + length(lone)], lone.back());
            lone.pop_back();
          } else {
            int i = 0;
            while ((pick -= graph_.nodes[standing[i]].size) >= 0) ++i;
            const int node = std::exchange(standing[i], standing.back());
            standing.pop_back();
            const int from = graph_.moves_begin(node), to = graph_.nodes[node].moves_end;
            const int move = from + rng.choose({chance_.data() + from, chance_.data() + to}, 1);
            c = graph_.moves[move].removed;
            stand(graph_.children_of(move));
          }
          const int slot = order_->begin(c) + used[c]++, choices = order_->end(c) - slot;
          if (choices > 1) std::swap(members[slot], members[slot + rng.below(choices)]);
          ranks[order_->row(members[slot])] = rank(part, left);
        }
      }
      return 0.0;
    });
  }

  // A standing component and the number of elements left in all form a Markov chain, so the
  // chance of each such pair flows down the graph.
  Matrix<double> class_ranks(Monitor& monitor) const {
    Matrix<double> result(order_->classes(), size());
    for (const auto& part : graph_.parts) {
      const int n = part.end - part.begin, first_class = order_->class_of(part.begin);
      const int classes = order_->class_of(part.end - 1) + 1 - first_class;
      std::vector<Doubles> flows(part.nodes_end - part.nodes_begin + classes);
      auto flow = [&](int reference) -> Doubles& {
        Doubles& entry = flows[reference < 0 ? ~reference - first_class
                                             : classes + reference - part.nodes_begin];
        entry.resize(n + 1);
        return entry;
      };
      // The chance that the component gives the next element when `left` are left.
      auto turns = [&](int reference, int members) {
        Doubles chance = std::move(flow(reference));
        for (int left = n; left >= members; --left) {
          const double own = chance[left] * members / left;
          if (left > members) chance[left - 1] += chance[left] - own;
          chance[left] = own;
        }
        return chance;
      };
      for (int root : part.roots) flow(root)[n] += 1;
      for (int node = part.nodes_end - 1; node >= part.nodes_begin; --node) {
        monitor.check();
        const int members = graph_.nodes[node].size;
        const Doubles turn = turns(node, members);
        for (int m = graph_.moves_begin(node); m < graph_.nodes[node].moves_end; ++m) {
          double* row = result[graph_.moves[m].removed];
          for (int left = members; left <= n; ++left)
            row[rank(part, left)] += turn[left] * chance_[m];
          for (int child : graph_.children_of(m)) {
            Doubles& next = flow(child);
            for (int left = members; left <= n; ++left) next[left - 1] += turn[left] * chance_[m];
          }
        }
      }
      for (int c = first_class; c < first_class + classes; ++c) {
        const Doubles turn = turns(~c, 1);
        for (int left = 1; left <= n; ++left) result[c][rank(part, left)] += turn[left];
      }
    }
    return result;
  }

  // The expected number of pairs with a member of one class before a member of another, for
  // classes in one part. Needs an unsplit graph.
  Matrix<double> class_precedence(Monitor& monitor) const {
    Matrix<double> result(order_->classes(), order_->classes());
    Doubles visit(graph_.nodes.size());
    for (int p = 0; p < length(graph_.parts); ++p) {
      const auto& part = graph_.parts[p];
      if (part.nodes_begin == part.nodes_end) continue;
      const std::size_t words = graph_.sets[p].size() / (part.nodes_end - part.nodes_begin);
      visit[part.roots[0]] = 1;
      Ints present;
      for (int node = part.nodes_end - 1; node >= part.nodes_begin; --node) {
        monitor.check();
        const std::uint64_t* set = graph_.sets[p].data() + words * (node - part.nodes_begin);
        present.clear();
        for (int i = 0; i < part.end - part.begin; ++i) {
          if (set[i / 64] >> (i % 64) & 1) {
            present.push_back(order_->class_of(part.mirrored ? part.end - 1 - i : part.begin + i));
          }
        }
        for (int m = graph_.moves_begin(node); m < graph_.nodes[node].moves_end; ++m) {
          const double chance = visit[node] * chance_[m];
          const int c = graph_.moves[m].removed;
          for (int child : graph_.children_of(m)) visit[child] += chance;
          for (int d : present) (part.mirrored ? result[d][c] : result[c][d]) += chance;
        }
      }
    }
    return result;
  }

 private:
  static int rank(const UpsetGraph::Part& part, int left) {
    return part.mirrored ? part.begin + left - 1 : part.end - left;
  }

  template <class Number>
  static Number product(std::span<const int> references, const std::vector<Number>& volume,
                        Number result) {
    for (int reference : references) {
      if (reference >= 0) result = result * volume[reference];
    }
    return result;
  }

  template <class Number>
  Number after_move(int move, const std::vector<Number>& volume, Number one) const {
    return product(graph_.children_of(move), volume, one.of(graph_.moves[move].multiplicity));
  }

  template <class Number>
  std::vector<Number> volumes(Number one, Monitor& monitor) const {
    std::vector<Number> volume, reciprocal{one};
    volume.reserve(graph_.nodes.size());
    for (int node = 0; node < length(graph_.nodes); ++node) {
      if ((node & 0xfff) == 0) monitor.check();
      const auto [members, moves_end] = graph_.nodes[node];
      while (length(reciprocal) <= members)
        reciprocal.push_back(one.of(length(reciprocal)).inverse());
      Number sum = one.of(0);
      for (int m = graph_.moves_begin(node); m < moves_end; ++m)
        sum = sum + after_move(m, volume, one);
      volume.push_back(sum * reciprocal[members]);
    }
    return volume;
  }

  template <class Number>
  Number count(const std::vector<Number>& volume, Number result) const {
    for (const auto& part : graph_.parts) {
      result = product(part.roots, volume, rising_factorial(result, 1, part.end - part.begin));
    }
    return result;
  }

  OrderPtr order_;
  UpsetGraph graph_;
  Doubles chance_;  // Of each move, given its node.
  double log_count_;
};

}  // namespace

std::shared_ptr<CountingTable> upset_table(OrderPtr order, double max_states, Monitor& monitor) {
  return std::make_shared<UpsetTable>(std::move(order), true, max_states, monitor);
}

Matrix<double> rank_probabilities(OrderPtr order, double max_states, Monitor& monitor) {
  const auto by_class = UpsetTable(order, true, max_states, monitor).class_ranks(monitor);
  const int n = order->size();
  Matrix<double> result(n, n);
  for (int x = 0; x < n; ++x) {
    const int c = order->class_of(x);
    for (int r = 0; r < n; ++r) result[order->row(x)][r] = by_class[c][r] / order->members(c);
  }
  return result;
}

Matrix<double> precedence_proportions(OrderPtr order, double max_states, Monitor& monitor) {
  const auto pairs = UpsetTable(order, false, max_states, monitor).class_precedence(monitor);
  const int n = order->size();
  Matrix<double> result(n, n);
  for (int x = 0; x < n; ++x) {
    for (int y = 0; y < n; ++y) {
      const int c = order->class_of(x), d = order->class_of(y);
      const double share = pairs[c][d] / order->members(c) / order->members(d);
      result[order->row(x)][order->row(y)] = c == d                    ? 0.5 * (x != y)
                                             : order->class_less(c, d) ? 1
                                                                       : share;
    }
  }
  return result;
}

}  // namespace lr
