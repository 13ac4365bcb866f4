#include <cmath>

#include "boxes/mass_step.hpp"

namespace lr {
namespace {

LR_VECTORIZED void subtract_multiple(double* from, const double* values, double times, int count) {
  for (int i = 0; i < count; ++i) from[i] -= times * values[i];
}

// Eight running sums, so that the compiler may use vectors without reordering.
LR_VECTORIZED double lane_product(const double* a, const double* b, int count) {
  double lanes[8] = {};
  int i = 0;
  for (; i + 8 <= count; i += 8) {
    for (int lane = 0; lane < 8; ++lane) lanes[lane] += a[i + lane] * b[i + lane];
  }
  double sum = 0;
  for (; i < count; ++i) sum += a[i] * b[i];
  for (double lane : lanes) sum += lane;
  return sum;
}

// Turns two rows by a Givens rotation, and moves the upper one's entries a place to the left.
LR_VECTORIZED void rotate_rows(double* upper, double* lower, double cosine, double sine,
                               int count) {
  for (int i = 0; i < count; ++i) {
    const double a = upper[i];
    const double b = lower[i];
    upper[i - 1] = cosine * a + sine * b;
    lower[i] = cosine * b - sine * a;
  }
}

// The points that are free to move, with R'R = H on them and R'y = their slope.
class FreePoints {
 public:
  explicit FreePoints(const Matrix<double>& hessian)
      : hessian_(hessian), factor_(hessian.rows, hessian.rows) {}

  const Ints& points() const { return points_; }

  void add(int point, double slope) {
    const int size = length(points_);
    Doubles column(size);
    for (int i = 0; i < size; ++i) column[i] = hessian_[point][points_[i]];
    for (int i = 0; i < size; ++i) {
      column[i] /= factor_[i][i];
      factor_[i][size] = column[i];
      if (column[i] == 0) continue;
      subtract_multiple(column.data() + i + 1, factor_[i] + i + 1, column[i], size - i - 1);
    }
    const double own = hessian_[point][point];
    const double left = own - lane_product(column.data(), column.data(), size);
    const double pivot = std::sqrt(std::max(left, kMassRidge * own));
    factor_[size][size] = pivot;
    y_.push_back((slope - lane_product(column.data(), y_.data(), size)) / pivot);
    points_.push_back(point);
  }

  // Removes the point at this place among points().
  void remove(int place) {
    const int size = length(points_);
    for (int i = 0; i < place; ++i) {
      std::copy(factor_[i] + place + 1, factor_[i] + size, factor_[i] + place);
    }
    for (int i = place; i + 1 < size; ++i) {
      double* upper = factor_[i] + i + 1;
      double* lower = factor_[i + 1] + i + 1;
      const double radius = std::sqrt(*upper * *upper + *lower * *lower);
      const double cosine = *upper / radius;
      const double sine = *lower / radius;
      rotate_rows(upper, lower, cosine, sine, size - i - 1);
      const double first = y_[i];
      y_[i] = cosine * first + sine * y_[i + 1];
      y_[i + 1] = cosine * y_[i + 1] - sine * first;
    }
    y_.pop_back();
    points_.erase(points_.begin() + place);
  }

  // The way to the maximum over the free points.
  Doubles direction() const {
    Doubles way = y_;
    const int size = length(way);
    for (int i = size - 1; i >= 0; --i) {
      way[i] -= lane_product(factor_[i] + i + 1, way.data() + i + 1, size - i - 1);
      way[i] /= factor_[i][i];
    }
    return way;
  }

  // Takes note that a share of that way has been gone.
  void advance(double share) {
    for (double& value : y_) value *= 1 - share;
  }

 private:
  const Matrix<double>& hessian_;
  Matrix<double> factor_;
  Ints points_;
  Doubles y_;
};

// Goes to the maximum over the free points, dropping each whose mass reaches 0 on the way.
void maximise_free_points(FreePoints& free, const Doubles& mass, Doubles& step, Monitor& monitor) {
  while (!free.points().empty()) {
    monitor.check();
    const Doubles way = free.direction();
    Doubles room(way.size(), kInfinity);
    for (int i = 0; i < length(way); ++i) {
      const int point = free.points()[i];
      if (way[i] < 0) room[i] = std::max(mass[point] + step[point], 0.0) / -way[i];
    }
    const double share = std::min(1.0, *std::min_element(room.begin(), room.end()));
    for (int i = 0; i < length(way); ++i) step[free.points()[i]] += share * way[i];
    free.advance(share);
    for (int i = length(way) - 1; i >= 0; --i) {
      if (room[i] > share) continue;
      step[free.points()[i]] = -mass[free.points()[i]];
      free.remove(i);
    }
    if (share == 1) return;
  }
}

}  // namespace

Doubles step_by_factor(const MassModel& model, double negligible, Monitor& monitor) {
  const int points = model.rows.points();
  Matrix<double> hessian = model.rows.pair_sums(model.curvature, monitor);
  for (int j = 0; j < points; ++j) hessian[j][j] *= 1 + kMassRidge;

  FreePoints free(hessian);
  for (int j = 0; j < points; ++j) {
    if (j % 16 == 0) monitor.check();
    if (model.mass[j] > 0) free.add(j, model.slope[j]);
  }
  Doubles step(points);
  Doubles slope(points);
  constexpr int kRounds = 100;
  for (int round = 0; round < kRounds; ++round) {
    maximise_free_points(free, model.mass, step, monitor);
    std::vector<char> is_free(points);
    for (int j : free.points()) is_free[j] = true;
    Ints waiting;
    for (int j = 0; j < points; ++j) {
      if (is_free[j]) continue;
      slope[j] = model.slope[j] - lane_product(hessian[j], step.data(), points);
      if (slope[j] > negligible) waiting.push_back(j);
    }
    if (waiting.empty()) break;
    // The steepest come in first, a few at a time, since many of the rest are their neighbours.
    std::stable_sort(waiting.begin(), waiting.end(),
                     [&](int a, int b) { return slope[a] > slope[b]; });
    waiting.resize(std::min(length(waiting), 4 + length(free.points()) / 8));
    for (int j : waiting) free.add(j, slope[j]);
  }
  return step;
}

}  // namespace lr
