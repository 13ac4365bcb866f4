// What one row adds to the likelihood under a smooth baseline, as a jet.
//
// The chance of an event by some time is G(link), where G is the error's law. A row's link depends
// on the parameters through three sums. Numbers 0 and 1 are the baseline's curve at the row's two
// ends, or for an exact time its value and its slope. Number 2 is the linear predictor.
#pragma once

#include "survival/jet.hpp"
#include "survival/row_terms.hpp"

namespace lr {

// What the baseline's curve is.
enum class CurveKind {
  kLink,          // The link at a predictor of 0.
  kLogHazard,     // The log of the cumulative hazard there.
  kLogOdds,       // The log odds of an event there.
  kHazard,        // The cumulative hazard there.
  kLogDispersion  // The log of s, where the link is (log time - predictor) / s.
};

inline Expansion log_expansion(double x) {
  const double inverse = 1 / x;
  return {std::log(x), inverse, -inverse * inverse, 2 * inverse * inverse * inverse};
}

inline Expansion exp_expansion(double x) {
  const double value = std::exp(x);
  return {value, value, value, value};
}

// Of log(1 - exp(-hazard)).
inline Expansion log_chance_expansion(double hazard) {
  const double chance = event_chance(hazard);
  const double odds = (hazard < 3 ? 1 - chance : std::exp(-hazard)) / chance;
  const double second = odds * (1 + odds);
  return {std::log(chance), odds, -second, second * (1 + 2 * odds)};
}

inline Expansion log_normal_density(double u) {
  return {-0.5 * (u * u + std::log(2 * std::numbers::pi)), -u, -1, 0};
}

inline Expansion logistic_cumulative_hazard(double u) {
  const double small = std::exp(-std::abs(u));
  const double larger = 1 / (1 + small);
  const double chance = u > 0 ? larger : small * larger;
  const double spread = small * larger * larger;
  return {std::max(u, 0.0) + std::log1p(small), chance, spread, spread * (1 - 2 * chance)};
}

inline Expansion normal_cumulative_hazard(double u) {
  const double log_density = log_normal_density(u).value;
  double value, hazard;
  if (u > 30) {  // The tail underflows, and Laplace's continued fraction has converged.
    hazard = u + 1 / (u + 2 / (u + 3 / (u + 4 / (u + 5 / u))));
    value = std::log(hazard) - log_density;
  } else {
    const double tail = cdf(Law::kNormal, -std::abs(u));
    value = u > 0 ? -std::log(tail) : -std::log1p(-tail);
    hazard = std::exp(log_density + value);
  }
  const double rise = hazard * (hazard - u);
  return {value, hazard, rise, rise * (2 * hazard - u) - hazard};
}

// Of -log(1 - G(u)).
inline Expansion cumulative_hazard_expansion(Law law, double u) {
  if (law == Law::kExtreme) return exp_expansion(u);
  return law == Law::kLogistic ? logistic_cumulative_hazard(u) : normal_cumulative_hazard(u);
}

// The link at one end of a row, with its derivatives by the curve there and by the predictor.
struct EndLink {
  double value, by_curve = 1, by_eta = 1, by_curve_twice = 0, by_both = 0;
};

inline EndLink end_link(CurveKind kind, double place, double curve, double eta) {
  if (kind == CurveKind::kLink) return {curve + eta};
  const double rate = std::exp(-curve), link = (place - eta) * rate;
  return {link, -link, -rate, link, rate};
}

// The commonest term, written out because most entries of its jets are 0: a censored row under the
// extreme-value law, whose curve is the link or the log of the dispersion.
inline Jet<2> extreme_interval(CurveKind kind, double eta, double from, double to, double low,
                               double high) {
  const bool has_start = from > -kInfinity, has_end = to < kInfinity;
  const EndLink a = has_start ? end_link(kind, from, low, eta) : EndLink{0};
  const EndLink b = has_end ? end_link(kind, to, high, eta) : EndLink{0};
  const double survived = has_start ? std::exp(a.value) : 0;
  const double reached = has_end ? std::exp(b.value) : kInfinity;

  // The value, and its derivatives by the two links.
  double value = -survived, by_a = -survived, by_b = 0, aa = -survived, ab = 0, bb = 0;
  if (has_end && !(reached - survived > 700)) {
    const Expansion chance = log_chance_expansion(reached - survived);
    value += chance.value;
    by_a -= survived * chance.first;
    by_b = reached * chance.first;
    aa = by_a + survived * survived * chance.second;
    ab = -survived * reached * chance.second;
    bb = by_b + reached * reached * chance.second;
  }
  const double a_eta = aa * a.by_eta + ab * b.by_eta, b_eta = ab * a.by_eta + bb * b.by_eta;
  return {{value, by_a * a.by_curve, by_b * b.by_curve, by_a * a.by_eta + by_b * b.by_eta,
           aa * a.by_curve * a.by_curve + by_a * a.by_curve_twice, ab * a.by_curve * b.by_curve,
           a_eta * a.by_curve + by_a * a.by_both,
           bb * b.by_curve * b.by_curve + by_b * b.by_curve_twice,
           b_eta * b.by_curve + by_b * b.by_both, a_eta * a.by_eta + b_eta * b.by_eta}};
}

template <int order>
class SmoothTerms {
 public:
  using Number = Jet<order>;

  SmoothTerms(Law law, CurveKind kind, double eta)
      : law_(law), kind_(kind), eta_(Number::variable(2, eta)) {}

  // For a row between two places on the axis, given its sums number 0 and 1.
  Number of(double from, double to, double low, double high) const {
    return from == to ? at(from, low, high) : between(from, to, low, high);
  }

 private:
  // The log chance of a time between two places, where the curve is `low` and `high`.
  Number between(double from, double to, double low, double high) const {
    const bool has_start = from > -kInfinity;
    const bool has_end = to < kInfinity;
    if (!has_end) return has_start ? -cumulative(law_, link(0, from, low)) : Number{};
    const Number upper = link(1, to, high);
    if (law_ != Law::kExtreme && upper.value() < 0) {
      // The upper tail is the accurate one, and these laws are symmetric.
      const Number survived = cumulative(law_, -upper);
      if (!has_start) return -survived;
      return log_chance(cumulative(law_, -link(0, from, low)) - survived) - survived;
    }
    if (!has_start) return log_chance(cumulative(law_, upper));
    const Number survived = cumulative(law_, link(0, from, low));
    return log_chance(cumulative(law_, upper) - survived) - survived;
  }

  // The log density at a place on the axis, where the curve has this value and slope.
  Number at(double place, double value, double slope) const {
    const Number u = link(0, place, value);
    const Number density = log_hazard(law_, u) - cumulative(law_, u);
    const Number curve = Number::variable(0, value);
    if (kind_ == CurveKind::kLogDispersion) return density - curve;
    const Number on_curve = density + logarithm(Number::variable(1, slope));
    if (kind_ == CurveKind::kLink) return on_curve;

    // The link's slope by the baseline's cumulative hazard, and then that hazard's by the curve.
    const Number hazard = baseline_hazard(curve);
    const Number on_hazard =
        on_curve - (law_ == Law::kExtreme ? logarithm(hazard) : log_chance(hazard));
    return kind_ == CurveKind::kHazard ? on_hazard : on_hazard + log_hazard(curve_law(), curve);
  }

  static Number logarithm(const Number& x) { return x.through(log_expansion(x.value())); }

  static Number log_chance(const Number& hazard) {
    if (hazard.value() > 700) return {};  // The event is certain.
    return hazard.through(log_chance_expansion(hazard.value()));
  }

  static Number cumulative(Law law, const Number& u) {
    return u.through(cumulative_hazard_expansion(law, u.value()));
  }

  static Number log_hazard(Law law, const Number& u) {
    if (law == Law::kExtreme) return u;
    if (law == Law::kLogistic) return -cumulative(law, -u);
    return u.through(log_normal_density(u.value())) + cumulative(law, u);
  }

  Law curve_law() const { return kind_ == CurveKind::kLogOdds ? Law::kLogistic : Law::kExtreme; }

  Number baseline_hazard(const Number& curve) const {
    return kind_ == CurveKind::kHazard ? curve : cumulative(curve_law(), curve);
  }

  Number link(int which, double place, double value) const {
    const Number curve = Number::variable(which, value);
    return kind_ == CurveKind::kLink ? curve + eta_ : bent_link(place, curve);
  }

  Number bent_link(double place, const Number& curve) const {
    if (kind_ == CurveKind::kLogDispersion) {
      return (Number::constant(place) - eta_) * (-curve).through(exp_expansion(-curve.value()));
    }
    const Number hazard = baseline_hazard(curve);
    return eta_ + (law_ == Law::kExtreme ? logarithm(hazard) : hazard + log_chance(hazard));
  }

  Law law_;
  CurveKind kind_;
  Number eta_;
};

}  // namespace lr
