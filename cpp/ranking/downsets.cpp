#include "ranking/downsets.hpp"

#include <map>

namespace lr {
namespace {

using Role = Downsets::Role;

// The elements that could be placed next, each with its copies left. It determines the state.
using Frontier = std::vector<std::pair<int, int>>;

bool has_bottom_block(const Order& order) {
  for (int c = 1; c < order.classes(); ++c) {
    if (order.below(c).empty()) return false;
  }
  return order.classes() > 1;
}

std::vector<Role> roles_of(const Order& order, bool attach_bottom) {
  std::vector<Role> role(order.size(), Role::kPlaced);
  for (int x = 0; x < order.size(); ++x) {
    const int c = order.class_of(x);
    const auto covered = order.below(c);
    if (attach_bottom && c == 0) role[order.row(x)] = Role::kBelow;
    if (covered.empty() || !order.above(c).empty()) continue;
    const bool sits_on_bottom = attach_bottom && order.class_of(covered.front()) == 0;
    if (!sits_on_bottom) role[order.row(x)] = Role::kAbove;
  }
  return role;
}

Frontier first_frontier(const UnitOrder& units, bool attach_bottom) {
  const Order& order = *units.order;
  Frontier frontier;
  for (int x = 0; x < order.size(); ++x) {
    const auto covered = order.below(order.class_of(x));
    const bool sits_on_bottom = !covered.empty() && order.class_of(covered.front()) == 0;
    if (attach_bottom ? sits_on_bottom : covered.empty()) {
      frontier.emplace_back(x, units.copies[order.row(x)]);
    }
  }
  return frontier;
}

// Every choice of copies from a frontier is a state of its own.
double states_within(const Frontier& frontier) {
  double states = 1;
  for (const auto& [x, left] : frontier) states *= left + 1.0;
  return states;
}

// Places a copy of frontier[i]. The units above it that have nothing above them go to `attached`.
Frontier after_placing(const UnitOrder& units, const std::vector<Role>& role, Frontier frontier,
                       int i, Ints& attached) {
  const Order& order = *units.order;
  const int placed = frontier[i].first;
  if (--frontier[i].second > 0) return frontier;
  frontier.erase(frontier.begin() + i);
  const int waiting = length(frontier);
  for (int x : order.above(order.class_of(placed))) {
    const auto blocks = [&](const auto& entry) { return order.less(entry.first, x); };
    if (std::any_of(frontier.begin(), frontier.begin() + waiting, blocks)) continue;
    const int unit = order.row(x);
    if (role[unit] == Role::kAbove) {
      attached.push_back(unit);
    } else {
      frontier.emplace_back(x, units.copies[unit]);
    }
  }
  std::sort(frontier.begin(), frontier.end());
  return frontier;
}

void index_by_target(Downsets& table) {
  const auto target = [&](int move) { return table.moves[move].to; };
  table.by_target = sorted_by(identity(length(table.moves)), table.states(), target);
  table.entering.assign(table.states() + 1, 0);
  for (const auto& move : table.moves) ++table.entering[move.to + 1];
  for (int s = 0; s < table.states(); ++s) table.entering[s + 1] += table.entering[s];
}

}  // namespace

std::optional<Downsets> Downsets::of(const UnitOrder& units, bool attach_bottom, double most,
                                     Monitor& monitor) {
  const Order& order = *units.order;
  if (attach_bottom && !has_bottom_block(order)) return std::nullopt;
  Downsets table;
  table.role = roles_of(order, attach_bottom);
  Ints bottom;
  int in_bottom = 0;
  for (int unit = 0; unit < order.size(); ++unit) {
    if (table.role[unit] != Role::kBelow) continue;
    bottom.push_back(unit);
    in_bottom += units.copies[unit];
  }
  table.fewest_below = {0};
  table.most_below = {0};

  // States are made a level at a time, and numbered as they are met.
  std::vector<Frontier> level = {first_frontier(units, attach_bottom)};
  for (int placed = 1; !level.empty(); ++placed) {
    std::map<Frontier, int> numbers;
    std::vector<Frontier> next_level;
    for (const Frontier& frontier : level) {
      const int from = length(table.leaving);
      table.leaving.push_back(length(table.moves));
      if (from % 256 == 0) monitor.check();
      if (states_within(frontier) - 1 > most) return std::nullopt;
      for (int i = 0; i < length(frontier); ++i) {
        const int begin = length(table.attached);
        if (from == 0) table.attached.insert(table.attached.end(), bottom.begin(), bottom.end());
        Frontier next = after_placing(units, table.role, frontier, i, table.attached);
        const auto [entry, is_new] = numbers.try_emplace(next, table.states());
        const auto [x, left] = frontier[i];
        const int end = length(table.attached);
        table.moves.push_back({from, entry->second, order.row(x), left, begin, end});
        if (table.size() > most) return std::nullopt;
        if (!is_new) continue;
        next_level.push_back(std::move(next));
        int below = table.most_below[from] + 1;
        for (int unit : table.attached_to(table.moves.back())) below += units.copies[unit];
        table.fewest_below.push_back(in_bottom + placed);
        table.most_below.push_back(below);
      }
    }
    level = std::move(next_level);
  }
  table.leaving.push_back(length(table.moves));
  table.most_below[0] = in_bottom;
  for (int s = 1; s < table.states(); ++s) {
    table.most_below[s] = std::max(table.most_below[s], table.most_below[s - 1]);
  }
  index_by_target(table);
  return table;
}

}  // namespace lr
