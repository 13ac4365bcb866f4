// The exact permutation law of a linear statistic with integer scores.
//
// Scores are dealt one at a time to the groups of equal x. A state is how many each group has
// received, and carries the law of the sum so far. Only additions occur, so far tails are accurate.
//
// Cost: O(product of (counts + 1) * groups * range of the sum).
#include <map>

#include "statistics/rank_statistics.hpp"

namespace lr {
namespace {

struct Law {
  std::int64_t lowest = 0;
  Doubles chance;

  void add(const Law& other, std::int64_t shift, double weight) {
    const std::int64_t from = other.lowest + shift;
    if (chance.empty()) lowest = from;
    if (from < lowest) chance.insert(chance.begin(), lowest - from, 0.0), lowest = from;
    const auto offset = static_cast<std::size_t>(from - lowest);
    chance.resize(std::max(chance.size(), offset + other.chance.size()));
    for (std::size_t s = 0; s < other.chance.size(); ++s)
      chance[offset + s] += weight * other.chance[s];
  }
};

}  // namespace

Doubles linear_null(const Ints& scores, const Ints& values, const Ints& counts, Monitor& monitor) {
  const int n = length(scores);
  require(values.size() == counts.size() && all_within(counts, 0, n), "bad groups");
  require(all_within(scores, 0, 1 << 30) && all_within(values, 0, 1 << 30), "bad scores");
  double states = 1, dealt = 0, top = 0, range = 0;
  for (int count : counts) states *= count + 1.0, dealt += count;
  for (int value : values) top = std::max(top, 1.0 * value);
  for (int score : scores) range += top * score;
  require(dealt == n && states < 1e12 && range < 1e8, "the null is out of reach");

  std::map<std::int64_t, Law> level{{0, {0, {1.0}}}};
  for (int i = 0; i < n; ++i) {
    std::map<std::int64_t, Law> next;
    for (const auto& [state, law] : level) {
      monitor.check();
      std::int64_t stride = 1;
      for (int g = 0; g < length(counts); stride *= counts[g++] + 1) {
        const auto room = static_cast<double>(counts[g] - state / stride % (counts[g] + 1));
        if (room > 0) {
          next[state + stride].add(law, std::int64_t{scores[i]} * values[g], room / (n - i));
        }
      }
    }
    level = std::move(next);
  }
  Law& law = level.begin()->second;
  law.chance.insert(law.chance.begin(), law.lowest, 0.0);
  return law.chance;
}

}  // namespace lr
