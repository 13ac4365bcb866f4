// Counts of keys, with insertion and prefix sums in O(log n) (Fenwick 1994).
#pragma once

#include "common/base.hpp"

namespace lr {

template <class Count = int>
class Fenwick {
 public:
  void reset(int keys) {
    tree_.assign(keys + 1, 0);
    count_.assign(keys, 0);
    total_ = 0;
  }
  void add(int key, Count change) {
    count_[key] += change;
    total_ += change;
    for (int i = key + 1; i < length(tree_); i += i & -i) tree_[i] += change;
  }
  Count count(int key) const { return count_[key]; }
  Count total() const { return total_; }
  // The number of keys below this one.
  Count below(int key) const {
    Count sum = 0;
    for (int i = key; i > 0; i -= i & -i) sum += tree_[i];
    return sum;
  }
  // That number, less the number above it.
  Count balance(int key) const { return 2 * below(key) + count_[key] - total_; }

 private:
  std::vector<Count> tree_, count_;
  Count total_ = 0;
};

}  // namespace lr
