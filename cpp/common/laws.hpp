// The error laws of transformation models.
#pragma once

#include <algorithm>
#include <cmath>
#include <numbers>

namespace lr {

// The law of an error that is added to a linear predictor.
enum class Law { kExtreme, kLogistic, kNormal, kLaplace };

// Python can make an enum of any integer.
inline bool is_known(Law law) { return law >= Law::kExtreme && law <= Law::kLaplace; }

inline double cdf(Law law, double z) {
  switch (law) {
    case Law::kExtreme:
      return -std::expm1(-std::exp(z));
    case Law::kLogistic:
      return 1 / (1 + std::exp(-z));
    case Law::kNormal:
      return 0.5 * std::erfc(-z / std::numbers::sqrt2);
    default:
      return z < 0 ? 0.5 * std::exp(z) : 1 - 0.5 * std::exp(-z);
  }
}

// 1 - cdf, accurate in the upper tail. Only the extreme-value law is not symmetric.
inline double survival(Law law, double z) {
  return law == Law::kExtreme ? std::exp(-std::exp(z)) : cdf(law, -z);
}

struct Density {
  double value, slope;  // f, and the derivative of log f.
};

inline Density density(Law law, double z) {
  if (std::isinf(z)) return {0, 0};
  switch (law) {
    case Law::kExtreme: {
      const double e = std::exp(std::min(z, 50.0));
      return {e * std::exp(-e), 1 - e};
    }
    case Law::kLogistic: {
      const double e = std::exp(-std::abs(z));
      const double s = 1 / (1 + e);
      return {e * s * s, std::copysign((1 - e) * s, -z)};
    }
    case Law::kNormal:
      return {std::exp(-0.5 * z * z) * (std::numbers::inv_sqrtpi / std::numbers::sqrt2), -z};
    default:
      return {0.5 * std::exp(-std::abs(z)), z < 0 ? 1.0 : -1.0};
  }
}

// Up to a constant.
inline double log_density(Law law, double z) {
  switch (law) {
    case Law::kExtreme:
      return z - std::exp(z);
    case Law::kLogistic:
      return -std::abs(z) - 2 * std::log(1 + std::exp(-std::abs(z)));
    case Law::kNormal:
      return -0.5 * z * z;
    default:
      return -std::abs(z);
  }
}

// The second derivative of log f, where the density is `f`. A kink is not counted.
inline double log_density_bend(Law law, Density f) {
  switch (law) {
    case Law::kExtreme:
      return f.slope - 1;
    case Law::kLogistic:
      return -2 * f.value;
    case Law::kNormal:
      return -1;
    default:
      return 0;
  }
}

}  // namespace lr
