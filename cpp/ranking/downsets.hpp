// The linear extensions of an order, as the paths through a table of its down-sets.
//
// A unit is an element with some identical copies. A state says which copies have been placed, from
// the bottom, and a move places one more. Two kinds of unit need no state. One with nothing above
// it need only exceed the last of its predecessors, so it is attached to the move that places that
// one: so are the unranked items of a top-k list, and right-censored times. Likewise a block that
// lies below everything else can be attached to the first move.
//
// Cost: O(moves * width^2); moves grow exponentially with the width.
#pragma once

#include <optional>

#include "common/monitor.hpp"
#include "order/order.hpp"

namespace lr {

// Units are numbered as the caller of `order` numbers its elements.
struct UnitOrder {
  OrderPtr order;
  Ints copies;
};

struct Downsets {
  enum class Role { kPlaced, kAbove, kBelow };
  struct Move {
    int from, to;
    int unit, copies;  // The unit placed, and how many of its copies were left to choose from.
    int attached_begin, attached_end;
  };

  // Nothing if the moves and their attached units would number more than `most`.
  static std::optional<Downsets> of(const UnitOrder& units, bool attach_bottom, double most,
                                    Monitor& monitor);

  int states() const { return length(fewest_below); }
  int size() const { return length(moves) + length(attached); }
  std::span<const int> attached_to(const Move& move) const {
    return {attached.data() + move.attached_begin, attached.data() + move.attached_end};
  }

  std::vector<Role> role;   // By unit.
  std::vector<Move> moves;  // State 0 is empty, the last is full, and every move goes up.
  Ints attached;
  // State s is left by the moves from leaving[s] up to leaving[s + 1]. The same range of
  // `entering` points into `by_target`, which lists the moves that reach it.
  Ints leaving, entering, by_target;
  // By state: bounds on the number of values below a point at which it holds. Both rise.
  Ints fewest_below, most_below;
};

}  // namespace lr
