#include "boxes/boxes.hpp"

namespace lr {
namespace {

// Tables run over the coordinates, so these are bounded.
constexpr int kLargestCoordinate = 1 << 28;
constexpr int kStale = -1;

// The boxes that the sweeping line crosses, by y.
class SweepLine {
 public:
  explicit SweepLine(int height) : lows_(height), highs_(height), entered_(height, kStale) {}

  void enter(const Box& box) { change(box, 1, box.x_low); }
  void leave(const Box& box) { change(box, -1, kStale); }

  // Visits the maximal intersections that end with this box.
  void report(const Box& box, const std::function<void(const Box&)>& visit) const {
    int run_start = kStale;
    for (int y = box.y_low; y <= box.y_high; ++y) {
      if (lows_[y] > 0) run_start = y;
      if (entered_[y] == kStale) run_start = kStale;
      if (highs_[y] == 0 || run_start == kStale) continue;
      visit({entered_[y], box.x_high, run_start, y});
      run_start = kStale;
    }
  }

 private:
  void change(const Box& box, int count, int entered) {
    lows_[box.y_low] += count;
    highs_[box.y_high] += count;
    std::fill(entered_.begin() + box.y_low, entered_.begin() + box.y_high + 1, entered);
  }

  Ints lows_, highs_;  // How many of the boxes begin at each y, and how many end there.
  Ints entered_;       // The x at which a box last entered, or kStale if one has left since.
};

int latest_within(const Ints& by_y, const Box& box) {
  return *std::max_element(by_y.begin() + box.y_low, by_y.begin() + box.y_high + 1);
}

}  // namespace

Boxes read_boxes(const Matrix<int>& ends) {
  require(ends.columns == 4, "a box has four ends");
  require(all_within(ends.data, 0, kLargestCoordinate), "an end of a box is out of range");
  Boxes boxes(ends.rows);
  for (int i = 0; i < ends.rows; ++i) {
    boxes[i] = {ends[i][0], ends[i][1], ends[i][2], ends[i][3]};
    require(ends[i][0] <= ends[i][1] && ends[i][2] <= ends[i][3], "a box is empty");
  }
  return boxes;
}

Points read_points(Ints x, Ints y) {
  require(x.size() == y.size(), "a point needs two coordinates");
  require(all_within(x, 0, kLargestCoordinate) && all_within(y, 0, kLargestCoordinate),
          "a point is out of range");
  require(std::is_sorted(x.begin(), x.end()), "the points must be in order of x");
  return {std::move(x), std::move(y)};
}

int box_extent(const Boxes& boxes, int Box::* coordinate) {
  int largest = 0;
  for (const Box& box : boxes) largest = std::max(largest, box.*coordinate);
  return largest + 1;
}

Ints boxes_by(const Boxes& boxes, const Ints& order, int Box::* coordinate) {
  return sorted_by(order, box_extent(boxes, coordinate),
                   [&](int i) { return boxes[i].*coordinate; });
}

void visit_intersections(const Boxes& boxes, Monitor& monitor,
                         const std::function<void(const Box&)>& visit) {
  const Ints all = identity(length(boxes));
  const Ints entering = boxes_by(boxes, all, &Box::x_low);
  SweepLine line(box_extent(boxes, &Box::y_high));
  auto next = entering.begin();
  int done = 0;
  for (int i : boxes_by(boxes, all, &Box::x_high)) {
    if (++done % 256 == 0) monitor.check();
    for (; next != entering.end() && boxes[*next].x_low <= boxes[i].x_high; ++next) {
      line.enter(boxes[*next]);
    }
    line.report(boxes[i], visit);
    line.leave(boxes[i]);
  }
}

Ints pierce(const Boxes& boxes, const Points& points, Monitor& monitor) {
  // By y: the last point that the sweep has passed, and the last that was chosen.
  const int height = box_extent(boxes, &Box::y_high);
  Ints passed(height, -1);
  Ints chosen(height, -1);
  Ints result(boxes.size());
  int next = 0;
  int done = 0;
  for (int i : boxes_by(boxes, identity(length(boxes)), &Box::x_high)) {
    if (++done % 256 == 0) monitor.check();
    const Box& box = boxes[i];
    for (; next < points.size() && points.x[next] <= box.x_high; ++next) {
      if (points.y[next] < height) passed[points.y[next]] = next;
    }
    int point = latest_within(chosen, box);
    if (point < 0 || points.x[point] < box.x_low) point = latest_within(passed, box);
    require(point >= 0, "a box holds no point");
    chosen[points.y[point]] = std::max(chosen[points.y[point]], point);
    result[i] = point;
  }
  return result;
}

}  // namespace lr
