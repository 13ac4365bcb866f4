#include "boxes/box_mixture.hpp"

#include <cmath>
#include <numeric>

#include "boxes/mass_step.hpp"

namespace lr {
namespace {

// The most points for which the Hessian and its factor are formed: 400 MB.
constexpr int kMostFactored = 5000;
// The products that conjugate gradients may take for a step, where there is no other way.
constexpr int kMostProducts = 2000;
// Near the maximum, or without gain, so many steps that find no smaller gap end the search:
// rounding then keeps it from the tolerance.
constexpr int kMostStalls = 15;
constexpr double kNearMaximum = 1e-6;
// A slope within this many tolerances counts as none. Too many level candidates do no harm.
constexpr double kLevelTolerances = 100;

double total_of(const Doubles& values) {
  return static_cast<double>(std::accumulate(values.begin(), values.end(), 0.0L));
}

// By row: its share of the weight, over its chance.
Doubles row_flows(const Membership& rows, const Doubles& chance) {
  const double total = total_of(rows.weights());
  Doubles flow(chance.size());
  for (int i = 0; i < length(flow); ++i) flow[i] = rows.weights()[i] / total / chance[i];
  return flow;
}

// By point: the derivative of (log-likelihood / total weight - total mass). That function has the
// same maximum, and needs no constraint on the total.
Doubles mass_slopes(const Membership& rows, const Doubles& chance) {
  Doubles slope = rows.point_sums(row_flows(rows, chance));
  for (double& value : slope) value -= 1;
  return slope;
}

double largest_violation(const Doubles& slope, const Doubles& mass) {
  double gap = 0;
  for (int j = 0; j < length(slope); ++j) {
    if (std::isnan(slope[j])) return kInfinity;
    gap = std::max(gap, mass[j] > 0 ? std::abs(slope[j]) : slope[j]);
  }
  return gap;
}

// The support, and the steepest candidate in each strip that its points cut from either axis.
Ints working_points(const Points& corners, const Doubles& slope, const Doubles& mass,
                    double negligible) {
  Ints working;
  Ints strip_of_y(*std::max_element(corners.y.begin(), corners.y.end()) + 1);
  for (int j = 0; j < corners.size(); ++j) {
    if (mass[j] == 0) continue;
    working.push_back(j);
    strip_of_y[corners.y[j]] = 1;
  }
  std::partial_sum(strip_of_y.begin(), strip_of_y.end(), strip_of_y.begin());

  const int strips = length(working) + 1;
  Ints steepest(2 * strips, -1);
  int strip_of_x = 0;
  for (int j = 0; j < corners.size(); ++j) {
    strip_of_x += mass[j] > 0;
    if (mass[j] > 0 || slope[j] <= negligible) continue;
    for (int strip : {strip_of_x, strips + strip_of_y[corners.y[j]]}) {
      if (steepest[strip] < 0 || slope[j] > slope[steepest[strip]]) steepest[strip] = j;
    }
  }
  std::erase(steepest, -1);
  working.insert(working.end(), steepest.begin(), steepest.end());
  std::sort(working.begin(), working.end());
  working.erase(std::unique(working.begin(), working.end()), working.end());
  return working;
}

// Improves the masses of a working set of points.
class MassMaximiser {
 public:
  explicit MassMaximiser(Monitor& monitor) : monitor_(monitor) {}

  // A step of EM, which mends masses of the wrong order of size, and makes their total 1.
  static void rescale(const Membership& rows, Doubles& mass) {
    const Doubles flows = rows.point_sums(row_flows(rows, rows.precise_row_sums(mass)));
    for (int j = 0; j < length(mass); ++j) mass[j] *= std::max(flows[j], 0.0);
  }

  // Newton's step, or as much of it as gains. False if none of it does.
  bool advance(const Membership& rows, Doubles& mass, double gap) {
    const Doubles chance = rows.precise_row_sums(mass);
    MassModel model{rows, mass, mass_slopes(rows, chance), row_flows(rows, chance)};
    for (int i = 0; i < rows.rows(); ++i) model.curvature[i] /= chance[i];
    const Doubles step = newton_step(model, gap);
    const double share = share_that_gains(model, chance, step);
    for (int j = 0; j < length(mass); ++j) {
      const double moved = mass[j] + share * step[j];
      mass[j] = moved > 1e-12 * mass[j] ? moved : 0;  // Less is what rounding leaves of nothing.
    }
    return share > 0;
  }

 private:
  // Conjugate gradients may spend about half of what the factor would cost. Once they have failed
  // at that, they are not tried again until they can be given twice as much.
  Doubles newton_step(const MassModel& model, double gap) {
    const double points = model.rows.points();
    const double rows = model.rows.rows();
    const bool can_factor = points <= kMostFactored;
    const double affordable = points * (points * points / 8 + rows) / (60 * (rows + points));
    const double products = can_factor ? affordable : kMostProducts;
    if (!can_factor || products >= 2 * failed_products_) {
      Doubles step;
      const double accuracy = std::clamp(std::sqrt(gap), 1e-3, 0.1);
      const int allowed = static_cast<int>(products);
      if (step_by_gradients(model, accuracy, allowed, step, monitor_) || !can_factor) return step;
      failed_products_ = products;
    }
    return step_by_factor(model, std::max(gap * std::min(gap, 0.01), 1e-13), monitor_);
  }

  // Armijo's rule. No row may lose nearly all its chance, since it would be slow to regain it.
  static double share_that_gains(const MassModel& model, const Doubles& chance,
                                 const Doubles& step) {
    const Doubles& weights = model.rows.weights();
    const double total = total_of(weights);
    const double rise = std::inner_product(step.begin(), step.end(), model.slope.begin(), 0.0);
    Doubles change = model.rows.precise_row_sums(step);
    for (int i = 0; i < length(change); ++i) change[i] /= chance[i];
    const double worst = *std::min_element(change.begin(), change.end());
    for (double share = worst < -0.95 ? -0.95 / worst : 1; share > 1e-10; share /= 2) {
      double shortfall = 0;  // Of the gain, against the tangent.
      for (int i = 0; i < length(change); ++i) {
        shortfall += weights[i] * (share * change[i] - std::log1p(share * change[i]));
      }
      if (shortfall / total < 0.9 * share * rise) return share;
    }
    return 0;
  }

  Monitor& monitor_;
  double failed_products_ = 10;
};

// Iterates from `mass`, which runs over all candidates. Fills in all but the likelihood.
MixtureFit maximise_masses(const Membership& rows, const Points& corners, Doubles& mass,
                           double tolerance, int iterations, Monitor& monitor) {
  MixtureFit fit;
  MassMaximiser maximiser(monitor);
  int stalls = 0;
  double least_gap = kInfinity;
  while (true) {
    const Doubles slope = mass_slopes(rows, rows.precise_row_sums(mass));
    fit.kkt_gap = largest_violation(slope, mass);
    if (fit.kkt_gap < least_gap) stalls = 0;
    least_gap = std::min(least_gap, fit.kkt_gap);
    const bool is_stuck = stalls >= kMostStalls || std::isinf(fit.kkt_gap);
    if (fit.kkt_gap <= tolerance || fit.iterations >= iterations || is_stuck) {
      const double level = -kLevelTolerances * std::max(tolerance, 1e-8);
      for (int j = 0; j < length(mass); ++j) {
        if (mass[j] > 0 || slope[j] > level) fit.level.push_back(j);
      }
      return fit;
    }
    const Ints working = working_points(corners, slope, mass, tolerance / 10);
    const Membership few = rows.restricted(working);
    Doubles own;
    for (int j : working) own.push_back(mass[j]);
    const bool gained = maximiser.advance(few, own, fit.kkt_gap);
    if (!gained || least_gap < kNearMaximum) ++stalls;
    MassMaximiser::rescale(few, own);
    for (int j = 0; j < length(working); ++j) mass[working[j]] = own[j];
    ++fit.iterations;
    monitor.advance(1);
  }
}

bool are_rising_candidates(const Ints& points, int candidates) {
  const bool rising =
      std::adjacent_find(points.begin(), points.end(), std::greater_equal<>()) == points.end();
  return rising && all_within(points, 0, candidates - 1);
}

bool is_usable_weight(double weight) { return weight > 0 && weight < 1e200; }

Masses positive_masses(const Doubles& mass) {
  Masses result;
  for (int j = 0; j < length(mass); ++j) {
    if (mass[j] == 0) continue;
    result.points.push_back(j);
    result.mass.push_back(mass[j]);
  }
  return result;
}

}  // namespace

BoxMixture::BoxMixture(Boxes boxes, const Doubles& weights, int most_candidates, Monitor& monitor)
    : boxes_(std::move(boxes)) {
  require(weights.size() == boxes_.size(), "each box needs a weight");
  Boxes weighted;
  Doubles positive;
  for (int i = 0; i < length(boxes_); ++i) {
    if (weights[i] == 0) continue;
    require(is_usable_weight(weights[i]), "a weight is negative or too large");
    weighted.push_back(boxes_[i]);
    positive.push_back(weights[i]);
  }
  require(!weighted.empty(), "no box has weight");
  total_weight_ = total_of(positive);

  int count = 0;
  visit_intersections(boxes_, monitor, [&](const Box&) {
    if (++count > most_candidates) throw LimitError("there are too many maximal intersections");
  });
  corners_.x.reserve(count);
  corners_.y.reserve(count);
  visit_intersections(boxes_, monitor, [&](const Box& region) {
    corners_.x.push_back(region.x_high);
    corners_.y.push_back(region.y_low);
  });
  rows_.emplace(weighted, positive, corners_);

  Doubles mass(count);
  const Ints pierced = pierce(weighted, corners_, monitor);
  for (int i = 0; i < length(pierced); ++i) mass[pierced[i]] += positive[i] / total_weight_;
  piercing_ = positive_masses(mass);
  const Membership few = rows_->restricted(piercing_.points);
  for (int step = 0; step < 10; ++step) {
    monitor.check();
    MassMaximiser::rescale(few, piercing_.mass);
  }
}

Matrix<int> BoxMixture::regions(const Ints& points, Monitor& monitor) const {
  require(are_rising_candidates(points, candidates()), "the candidates must rise, and exist");
  Matrix<int> ends(length(points), 4);
  int candidate = 0;
  int found = 0;
  visit_intersections(boxes_, monitor, [&](const Box& region) {
    if (found < length(points) && points[found] == candidate) {
      std::ranges::copy(Ints{region.x_low, region.x_high, region.y_low, region.y_high},
                        ends[found]);
      ++found;
    }
    ++candidate;
  });
  return ends;
}

Doubles BoxMixture::starting_mass(const Masses& start) const {
  require(start.points.size() == start.mass.size(), "each point of the start needs a mass");
  require(are_rising_candidates(start.points, candidates()), "the candidates must rise, and exist");
  const Masses& from = start.points.empty() ? piercing_ : start;
  Doubles mass(candidates());
  for (int j = 0; j < length(from.points); ++j) {
    require(from.mass[j] >= 0 && from.mass[j] <= 2, "a mass of the start is out of range");
    mass[from.points[j]] = from.mass[j];
  }
  return mass;
}

MixtureFit BoxMixture::solve(const Masses& start, const std::optional<Pull>& pull, double tolerance,
                             int iterations, Monitor& monitor) const {
  Doubles mass = starting_mass(start);
  MixtureFit fit;
  if (pull) {
    require(is_usable_weight(pull->weight), "the pull's weight must be positive");
    std::vector<char> marked(candidates());
    double pulled = 0;
    for (int j = 0; j < candidates(); ++j) {
      marked[j] = pull->box.holds(corners_.x[j], corners_.y[j]) == pull->inside;
      pulled += marked[j] * mass[j];
    }
    const auto first = std::find(marked.begin(), marked.end(), 1);
    require(first != marked.end(), "the pull holds no candidate");
    // At the maximum each row has at least its share of the weight.
    const double least = pull->weight / (total_weight_ + pull->weight);
    if (pulled < least / 2) mass[first - marked.begin()] += least;

    Membership rows = *rows_;
    rows.add_row(marked, pull->weight);
    fit = maximise_masses(rows, corners_, mass, tolerance, iterations, monitor);
    for (int j = 0; j < candidates(); ++j) fit.pulled += marked[j] * mass[j];
  } else {
    fit = maximise_masses(*rows_, corners_, mass, tolerance, iterations, monitor);
  }

  const double total = total_of(mass);
  for (double& value : mass) value /= total;
  fit.pulled /= total;
  Doubles terms = rows_->precise_row_sums(mass);
  for (int i = 0; i < length(terms); ++i) terms[i] = rows_->weights()[i] * std::log(terms[i]);
  fit.log_likelihood = total_of(terms);
  fit.support = positive_masses(mass);
  return fit;
}

}  // namespace lr
