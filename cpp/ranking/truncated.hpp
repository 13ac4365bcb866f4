// An error that is known to lie between two limits.
#pragma once

#include "common/laws.hpp"
#include "common/random.hpp"

namespace lr {

// By rejection (Robert 1995), for limits of which the upper is the farther from 0.
inline double draw_normal_between(double low, double high, Rng& rng) {
  const double nearest = std::max(low, 0.0);
  if ((high - nearest) * (high + nearest) < 3) {  // The density is nearly flat.
    for (;;) {
      const double z = low + (high - low) * rng.uniform();
      if (rng.uniform() < std::exp((nearest - z) * (nearest + z) / 2)) return z;
    }
  }
  if (low < 0) {
    for (;;) {
      const double z = rng.normal();
      if (low < z && z < high) return z;
    }
  }
  const double rate = (low + std::hypot(low, 2.0)) / 2;
  for (;;) {
    const double z = low - std::log(rng.uniform()) / rate;
    if (z <= high && rng.uniform() < std::exp(-(z - rate) * (z - rate) / 2)) return z;
  }
}

// An exponential variable of rate 1, given that it is below `most`.
inline double draw_exponential_below(double most, Rng& rng) {
  return -std::log1p(rng.uniform() * std::expm1(-most));
}

// Rounding may leave the draw just outside its limits.
inline double draw_between(Law law, double low, double high, Rng& rng) {
  if (!(low < high)) return low;
  if (law == Law::kExtreme) {
    if (low > 30) return low;
    if (high < -30) return high - draw_exponential_below(high - low, rng);
    const double start = std::exp(low);
    return std::log(start + draw_exponential_below(std::exp(high) - start, rng));
  }
  if (-low > high) return -draw_between(law, -high, -low, rng);  // The other laws are symmetric.
  if (law == Law::kNormal) return draw_normal_between(low, high, rng);
  if (low > 30) return low + draw_exponential_below(high - low, rng);
  const double least = survival(law, high);
  const double tail = least + rng.uniform() * (survival(law, low) - least);
  if (law == Law::kLogistic) return std::log((1 - tail) / tail);
  return tail < 0.5 ? -std::log(2 * tail) : std::log(2 * (1 - tail));
}

// The first derivative by eta of the log of a chance or a density, and minus the second.
struct Slopes {
  double score, curvature;
};

inline Slopes slopes_at(Law law, double z) {
  const Density f = density(law, z);
  return {-f.slope, -log_density_bend(law, f)};
}

// Those of the chance of the interval; or, where that is lost to rounding, of the error `z` in it.
inline Slopes slopes_between(Law law, double low, double high, double z) {
  const double chance =
      low > 0 ? survival(law, low) - survival(law, high) : cdf(law, high) - cdf(law, low);
  if (!(high - low > 1e-6 && chance > 1e-290)) return slopes_at(law, z);
  const Density below = density(law, low);
  const Density above = density(law, high);
  const double score = (below.value - above.value) / chance;
  const double bend = (above.value * above.slope - below.value * below.slope) / chance;
  return {score, score * score - bend};
}

}  // namespace lr
