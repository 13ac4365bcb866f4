#include <numeric>

#include "boxes/mass_step.hpp"

namespace lr {
namespace {

double mass_product(const Doubles& a, const Doubles& b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

class ProjectedGradients {
 public:
  ProjectedGradients(const MassModel& model, int products, Monitor& monitor)
      : model_(model),
        monitor_(monitor),
        products_left_(products),
        diagonal_(model.rows.point_sums(model.curvature)),
        step_(model.mass.size()),
        slope_(model.slope) {
    // A point near the support has at least 1 here, whatever rounding has made of it.
    for (double& value : diagonal_) value = std::max(value, 1e-3);
  }

  bool run(double accuracy) {
    const double goal = accuracy * accuracy * squared_slope(scales_for(true));
    for (int patience = 5; products_left_ > 0; patience += 5) {
      // Empty points join only once the others are nearly settled, or they would come and go.
      Doubles scales = scales_for(true);
      const Doubles filled = scales_for(false);
      if (squared_slope(filled) > std::max(goal, squared_slope(scales) / 2)) scales = filled;
      if (!move_along(direction(scales, goal / 2, patience))) break;
      if (squared_slope(scales_for(true)) <= goal) return true;
    }
    return false;
  }

  const Doubles& step() const { return step_; }

 private:
  double room(int j) const { return model_.mass[j] + step_[j]; }

  // The preconditioner for the points with mass, and perhaps for the empty ones that would gain
  // some. It is 0 for the rest, which so stay empty.
  Doubles scales_for(bool with_empty) const {
    Doubles scales(step_.size());
    for (int j = 0; j < length(scales); ++j) {
      if (room(j) > 0 || (with_empty && slope_[j] > 0)) scales[j] = 1 / diagonal_[j];
    }
    return scales;
  }

  double squared_slope(const Doubles& scales) const {
    return mass_product(slope_, scaled(slope_, scales));
  }

  static Doubles scaled(Doubles values, const Doubles& scales) {
    for (int j = 0; j < length(values); ++j) values[j] *= scales[j];
    return values;
  }

  Doubles times_hessian(const Doubles& values) {
    monitor_.check();
    --products_left_;
    Doubles result = model_.rows.point_sums(scaled(model_.rows.row_sums(values), model_.curvature));
    for (int j = 0; j < length(result); ++j) result[j] += kMassRidge * diagonal_[j] * values[j];
    return result;
  }

  // Conjugate gradients on the free points. After `patience` of them a negative mass ends the run.
  Doubles direction(const Doubles& scales, double goal, int patience) {
    Doubles way(step_.size());
    Doubles residual = slope_;
    Doubles search = scaled(residual, scales);
    double size = mass_product(residual, search);
    for (int done = 1; size > goal && products_left_ > 0; ++done) {
      const Doubles bent = times_hessian(search);
      const double bend = mass_product(search, bent);
      if (!(bend > 0)) break;
      bool feasible = true;
      for (int j = 0; j < length(way); ++j) {
        way[j] += size / bend * search[j];
        residual[j] -= size / bend * bent[j];
        feasible &= room(j) + way[j] >= 0;
      }
      if (!feasible && done >= patience) break;
      const Doubles next = scaled(residual, scales);
      const double next_size = mass_product(residual, next);
      for (int j = 0; j < length(way); ++j) search[j] = next[j] + next_size / size * search[j];
      size = next_size;
    }
    return way;
  }

  // Goes as much of the way as gains enough, with masses stopped at 0. False if none of it does.
  bool move_along(const Doubles& way) {
    // The search tries the share at which the first mass runs out, lest it only creep up on that.
    double first_empty = 1;
    for (int j = 0; j < length(way); ++j) {
      if (way[j] < 0 && room(j) > 0) first_empty = std::min(first_empty, room(j) / -way[j]);
    }
    first_empty *= 1 + 1e-12;
    const auto shorter = [&](double share) {
      return share > first_empty ? std::max(share / 3, first_empty) : share / 3;
    };
    Doubles move(way.size());
    for (double share = 1; share > 1e-12; share = shorter(share)) {
      for (int j = 0; j < length(way); ++j) move[j] = std::max(share * way[j], -room(j));
      const Doubles bent = times_hessian(move);
      const double rise = mass_product(slope_, move);
      if (!(rise > 0 && mass_product(move, bent) / 2 < 0.9 * rise)) continue;
      for (int j = 0; j < length(way); ++j) {
        step_[j] = move[j] == -room(j) ? -model_.mass[j] : step_[j] + move[j];
        slope_[j] -= bent[j];
      }
      return true;
    }
    return false;
  }

  const MassModel& model_;
  Monitor& monitor_;
  int products_left_;
  Doubles diagonal_, step_, slope_;
};

}  // namespace

bool step_by_gradients(const MassModel& model, double accuracy, int products, Doubles& step,
                       Monitor& monitor) {
  ProjectedGradients solver(model, products, monitor);
  const bool reached = solver.run(accuracy);
  step = solver.step();
  return reached;
}

}  // namespace lr
