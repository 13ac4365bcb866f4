// Which boxes hold which points: a matrix of 0s and 1s, with a row for each box, never formed.
//
// A product with it is a sweep along x with prefix sums over y, in O((rows + points) log height).
// The height is the number of distinct y, so with a few causes for y the cost is linear.
#pragma once

#include "boxes/boxes.hpp"

namespace lr {

class Membership {
 public:
  // Boxes with the same place among the points' coordinates become one row, with their summed
  // weight. Those that miss every x or every y have no row.
  Membership(const Boxes& boxes, const Doubles& weights, const Points& points);

  // The same for some of the points, in rising order.
  Membership restricted(const Ints& points) const;

  // Adds a last row that holds the `marked` points, which need not form a box.
  void add_row(std::vector<char> marked, double weight);

  int points() const { return length(y_); }
  int rows() const { return length(weights_); }
  const Doubles& weights() const { return weights_; }

  // By row: the sum of the values at its points. The second form keeps the digits of a small sum.
  Doubles row_sums(const Doubles& by_point) const;
  Doubles precise_row_sums(const Doubles& by_point) const;
  // The same for each of the boxes that were given.
  Doubles box_sums(const Doubles& by_point) const;
  // By point: the sum of the values of the rows that hold it.
  Doubles point_sums(const Doubles& by_row) const;
  // By two points: the sum of the values of the rows that hold both.
  Matrix<double> pair_sums(const Doubles& by_row, Monitor& monitor) const;

 private:
  struct NumberedBox {
    Box box;
    int row;
  };
  template <class Sum>
  Doubles sum_rows(const Doubles& by_point) const;

  // Here x is the number of a point, and y its rank among the distinct values.
  Boxes boxes_;  // By row, in order of x_high.
  // A copy in order of x_low, so that a sweep reads memory in order.
  std::vector<NumberedBox> entering_;
  Ints y_, row_of_;
  int height_ = 0;
  Doubles weights_;
  std::vector<char> marked_;
};

}  // namespace lr
