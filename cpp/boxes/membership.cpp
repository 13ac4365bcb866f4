#include "boxes/membership.hpp"

#include <numeric>

#include "statistics/fenwick.hpp"

namespace lr {
namespace {

// How many of some values lie below each coordinate.
class CountsBelow {
 public:
  CountsBelow(const Ints& values, bool distinct) {
    const int top = values.empty() ? 0 : *std::max_element(values.begin(), values.end());
    below_.assign(top + 2, 0);
    for (int value : values) below_[value + 1] = distinct ? 1 : below_[value + 1] + 1;
    std::partial_sum(below_.begin(), below_.end(), below_.begin());
  }
  int operator()(int coordinate) const { return below_[std::min(coordinate, length(below_) - 1)]; }
  int total() const { return below_.back(); }

 private:
  Ints below_;
};

// Adds to every y of the box, in a tree whose prefix sums are the values at each y.
void add_across(Fenwick<double>& tree, const Box& box, double value) {
  tree.add(box.y_low, value);
  tree.add(box.y_high + 1, -value);
}

}  // namespace

Membership::Membership(const Boxes& boxes, const Doubles& weights, const Points& points)
    : row_of_(boxes.size(), -1) {
  const CountsBelow x_below(points.x, false);
  const CountsBelow y_below(points.y, true);
  height_ = y_below.total();
  y_.reserve(points.y.size());
  for (int y : points.y) y_.push_back(y_below(y));

  Boxes ranked(boxes.size());
  Ints order;
  for (int i = 0; i < length(boxes); ++i) {
    const Box& box = boxes[i];
    ranked[i] = {x_below(box.x_low), x_below(box.x_high + 1) - 1, y_below(box.y_low),
                 y_below(box.y_high + 1) - 1};
    if (ranked[i].x_low <= ranked[i].x_high && ranked[i].y_low <= ranked[i].y_high) {
      order.push_back(i);
    }
  }
  for (auto coordinate : {&Box::y_low, &Box::y_high, &Box::x_low, &Box::x_high}) {
    order = boxes_by(ranked, order, coordinate);
  }
  for (int i : order) {
    if (boxes_.empty() || boxes_.back() != ranked[i]) {
      boxes_.push_back(ranked[i]);
      weights_.push_back(0);
    }
    weights_.back() += weights[i];
    row_of_[i] = rows() - 1;
  }
  entering_.reserve(boxes_.size());
  for (int row : boxes_by(boxes_, identity(rows()), &Box::x_low)) {
    entering_.push_back({boxes_[row], row});
  }
}

Membership Membership::restricted(const Ints& points) const {
  Points kept{points, {}};
  for (int point : points) kept.y.push_back(y_[point]);
  Membership result(boxes_, weights_, kept);
  if (!marked_.empty()) {
    std::vector<char> marked;
    for (int point : points) marked.push_back(marked_[point]);
    result.add_row(std::move(marked), weights_.back());
  }
  return result;
}

void Membership::add_row(std::vector<char> marked, double weight) {
  marked_ = std::move(marked);
  weights_.push_back(weight);
}

template <class Sum>
Doubles Membership::sum_rows(const Doubles& by_point) const {
  Fenwick<Sum> passed;
  passed.reset(height_);
  auto across = [&](const Box& box) {
    return passed.below(box.y_high + 1) - passed.below(box.y_low);
  };
  const int count = length(boxes_);
  std::vector<Sum> before(count);
  Doubles sums(rows());
  int entered = 0;
  int ended = 0;
  for (int x = 0; x < points(); ++x) {
    for (; entered < count && entering_[entered].box.x_low == x; ++entered) {
      before[entering_[entered].row] = across(entering_[entered].box);
    }
    if (by_point[x] != 0) passed.add(y_[x], by_point[x]);
    for (; ended < count && boxes_[ended].x_high == x; ++ended) {
      sums[ended] = static_cast<double>(across(boxes_[ended]) - before[ended]);
    }
  }
  for (int x = 0; x < length(marked_); ++x) sums.back() += marked_[x] * by_point[x];
  return sums;
}

Doubles Membership::row_sums(const Doubles& by_point) const { return sum_rows<double>(by_point); }

Doubles Membership::precise_row_sums(const Doubles& by_point) const {
  return sum_rows<long double>(by_point);
}

Doubles Membership::box_sums(const Doubles& by_point) const {
  const Doubles by_row = precise_row_sums(by_point);
  Doubles sums;
  for (int row : row_of_) sums.push_back(row < 0 ? 0 : by_row[row]);
  return sums;
}

Doubles Membership::point_sums(const Doubles& by_row) const {
  Fenwick<double> crossed;
  crossed.reset(height_ + 1);
  const int count = length(boxes_);
  Doubles sums(points());
  int entered = 0;
  int ended = 0;
  for (int x = 0; x < points(); ++x) {
    for (; entered < count && entering_[entered].box.x_low == x; ++entered) {
      add_across(crossed, entering_[entered].box, by_row[entering_[entered].row]);
    }
    sums[x] = crossed.below(y_[x] + 1);
    for (; ended < count && boxes_[ended].x_high == x; ++ended) {
      add_across(crossed, boxes_[ended], -by_row[ended]);
    }
  }
  for (int x = 0; x < length(marked_); ++x) sums[x] += marked_[x] * by_row.back();
  return sums;
}

Matrix<double> Membership::pair_sums(const Doubles& by_row, Monitor& monitor) const {
  Matrix<double> sums(points(), points());
  Fenwick<double> crossed;
  Ints holding(boxes_.size());
  for (int first = 0; first < points(); ++first) {
    if (first % 16 == 0) monitor.check();
    // The rows that hold the first point, from the last to end.
    int count = 0;
    const int y = y_[first];
    for (int i = length(boxes_) - 1; i >= 0 && boxes_[i].x_high >= first; --i) {
      holding[count] = i;
      count += (boxes_[i].x_low <= first) & (boxes_[i].y_low <= y) & (y <= boxes_[i].y_high);
    }
    crossed.reset(height_ + 1);
    int next = 0;
    for (int second = points() - 1; second >= first; --second) {
      for (; next < count && boxes_[holding[next]].x_high == second; ++next) {
        add_across(crossed, boxes_[holding[next]], by_row[holding[next]]);
      }
      double sum = crossed.below(y_[second] + 1);
      if (!marked_.empty() && marked_[first] && marked_[second]) sum += by_row.back();
      sums[first][second] = sum;
      sums[second][first] = sum;
    }
  }
  return sums;
}

}  // namespace lr
