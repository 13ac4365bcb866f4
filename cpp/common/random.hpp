// xoshiro256++ (Blackman and Vigna 2021). The standard library's distributions differ between
// compilers, so the few that are needed are written out.
#pragma once

#include <bit>
#include <cmath>
#include <utility>

#include "common/base.hpp"

namespace lr {

class Rng {
 public:
  // Distinct streams of one seed are independent.
  Rng(std::uint64_t seed, std::uint64_t stream) {
    std::uint64_t x = mix(seed) ^ mix(~stream * kGolden);
    for (auto& word : state_) {
      x += kGolden;
      word = mix(x);
    }
  }

  std::uint64_t bits() {
    auto& s = state_;
    const std::uint64_t result = std::rotl(s[0] + s[3], 23) + s[0];
    const std::uint64_t t = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= t;
    s[3] = std::rotl(s[3], 45);
    return result;
  }

  Rng split() { return Rng(bits(), 0); }

  // Uniform on the open interval (0, 1).
  double uniform() { return (static_cast<std::int64_t>(bits() >> 12) + 0.5) * 0x1p-52; }

  // Standard normal, by Marsaglia's polar method.
  double normal() {
    for (;;) {
      const double u = 2 * uniform() - 1;
      const double v = 2 * uniform() - 1;
      const double square = u * u + v * v;
      if (square < 1) return u * std::sqrt(-2 * std::log(square) / square);
    }
  }

  // Uniform on 0..n-1, without bias (Lemire 2019).
  int below(int n) {
    const auto range = static_cast<std::uint32_t>(n);
    for (;;) {
      const std::uint64_t product = (bits() >> 32) * range;
      const auto low = static_cast<std::uint32_t>(product);
      if (low >= range || low >= (0u - range) % range) return static_cast<int>(product >> 32);
    }
  }

  void shuffle(std::span<int> items) {
    for (int i = length(items) - 1; i > 0; --i) std::swap(items[i], items[below(i + 1)]);
  }

  // Removes and returns a uniformly chosen item.
  int take(Ints& pool) {
    if (pool.size() > 1) std::swap(pool[below(length(pool))], pool.back());
    const int item = pool.back();
    pool.pop_back();
    return item;
  }

  // An index drawn in proportion to `weights`, which sum to `total` > 0.
  int choose(std::span<const double> weights, double total) {
    double target = uniform() * total;
    int chosen = 0;
    for (int i = 0; i < length(weights) && target > 0; ++i) {
      if (weights[i] > 0) chosen = i;
      target -= weights[i];
    }
    return chosen;
  }

 private:
  static constexpr std::uint64_t kGolden = 0x9e3779b97f4a7c15;
  static std::uint64_t mix(std::uint64_t z) {
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
  }
  std::uint64_t state_[4];
};

}  // namespace lr
