// Running integrals over one panel, by Gauss-Legendre collocation, of any magnitude.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <numbers>

#include "common/base.hpp"

namespace lr::panel {

inline constexpr int kNodes = 12;
inline constexpr int kNoExponent = -(1 << 28);
using Values = std::array<double, kNodes>;
using Weights = std::array<Values, kNodes>;

// Nodes and weights on (0, 1). up[j][i] is node j's weight in the integral from 0 to node i, and
// down[j][i] in that from node i to 1.
struct Rule {
  Values node, weight;
  Weights up, down;

  Rule() {
    std::array<std::array<double, kNodes + 1>, kNodes> legendre;
    for (int i = 0; i < kNodes; ++i) {
      double x = -std::cos(std::numbers::pi * (i + 0.75) / (kNodes + 0.5));
      double slope = 0;
      auto& p = legendre[i];
      for (int step = 0; step < 10; ++step) {
        p[0] = 1;
        p[1] = x;
        for (int k = 1; k < kNodes; ++k) {
          p[k + 1] = ((2 * k + 1) * x * p[k] - k * p[k - 1]) / (k + 1);
        }
        slope = kNodes * (x * p[kNodes] - p[kNodes - 1]) / (x * x - 1);
        x -= p[kNodes] / slope;
      }
      node[i] = (x + 1) / 2;
      weight[i] = 1 / ((1 - x * x) * slope * slope);
    }
    for (int i = 0; i < kNodes; ++i) {
      for (int j = 0; j < kNodes; ++j) {
        double sum = 2 * node[i];
        for (int k = 1; k < kNodes; ++k) {
          sum += legendre[j][k] * (legendre[i][k + 1] - legendre[i][k - 1]);
        }
        up[j][i] = down[kNodes - 1 - j][kNodes - 1 - i] = weight[j] * sum / 2;
      }
    }
  }
};
inline const Rule kRule;

// 0 below the range of doubles, and capped above it.
inline double power_of_two(int exponent) {
  if (exponent < -1022) return 0;
  return std::bit_cast<double>(static_cast<std::uint64_t>(std::min(exponent, 1000) + 1023) << 52);
}

inline double dot(const Values& a, const Values& b) {
  double sums[4] = {};
  for (int j = 0; j < kNodes; j += 4) {
    for (int lane = 0; lane < 4; ++lane) sums[lane] += a[j + lane] * b[j + lane];
  }
  return sums[0] + sums[1] + (sums[2] + sums[3]);
}

inline Values product(const Values& a, const Values& b, double scale = 1) {
  Values result;
  for (int j = 0; j < kNodes; ++j) result[j] = a[j] * scale * b[j];
  return result;
}

inline void add_scaled(Values& sum, double scale, const Values& values) {
  for (int j = 0; j < kNodes; ++j) sum[j] += scale * values[j];
}

// value * 2^exponent.
struct Scaled {
  double value = 0;
  int exponent = kNoExponent;
};

// A function at the nodes, times 2^exponent.
struct Curve {
  Values at{};
  int exponent = kNoExponent;
};

// One exponent for an integral so far and for what a panel adds, with the factors that lead to it.
struct CommonScale {
  int exponent;
  double of_total = 1, of_integrand = 0;

  CommonScale(const Scaled& total, const Curve& integrand) : exponent(total.exponent) {
    double largest = 0;
    for (double value : integrand.at) largest = std::max(largest, std::abs(value));
    if (!(largest > 1e-290)) return;
    exponent = integrand.exponent + std::ilogb(largest);
    if (total.value != 0) exponent = std::max(exponent, total.exponent + std::ilogb(total.value));
    of_total = power_of_two(total.exponent - exponent);
    of_integrand = power_of_two(integrand.exponent - exponent);
  }

  // Adds the panel's integral to `total`, and returns its running values.
  Values integrate(const Weights& weights, const Values& integrand, double& total) const {
    Values running;
    total *= of_total;
    running.fill(total);
    if (of_integrand == 0) return running;
    for (int j = 0; j < kNodes; ++j) add_scaled(running, of_integrand * integrand[j], weights[j]);
    total += of_integrand * dot(kRule.weight, integrand);
    return running;
  }
};

}  // namespace lr::panel
