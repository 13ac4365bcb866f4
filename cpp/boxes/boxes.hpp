// The maximal intersections of boxes in the plane: the only places where an NPMLE needs mass.
//
// As in Maathuis (2005), a line sweeps along x. Just before a box ends, each innermost run of y
// inside it is a maximal intersection, unless another box has ended there since the last began.
// Cost: for each box, a pass over its range of y.
#pragma once

#include <functional>

#include "common/monitor.hpp"

namespace lr {

// Whole-number coordinates, from 0. Both ends belong to the box.
struct Box {
  int x_low, x_high, y_low, y_high;
  bool holds(int x, int y) const { return x_low <= x && x <= x_high && y_low <= y && y <= y_high; }
  bool operator==(const Box&) const = default;
};
using Boxes = std::vector<Box>;

// In order of x.
struct Points {
  Ints x, y;
  int size() const { return length(x); }
};

// Checked boxes from the four columns of a matrix, and checked points.
Boxes read_boxes(const Matrix<int>& ends);
Points read_points(Ints x, Ints y);

// Visits the maximal intersections in order of x_high.
void visit_intersections(const Boxes& boxes, Monitor& monitor,
                         const std::function<void(const Box&)>& visit);

// For each box one of the points inside it, chosen greedily so that few points serve all boxes.
Ints pierce(const Boxes& boxes, const Points& points, Monitor& monitor);

// The numbers of the boxes, in order of one coordinate, and otherwise as in `order`.
Ints boxes_by(const Boxes& boxes, const Ints& order, int Box::* coordinate);

// One more than the largest value of a coordinate.
int box_extent(const Boxes& boxes, int Box::* coordinate);

}  // namespace lr
