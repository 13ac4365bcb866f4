// The interface of everything that draws rankings.
#pragma once

#include <memory>

#include "common/monitor.hpp"
#include "common/random.hpp"

namespace lr {

// How a Markov chain got from its start to its first draw.
enum class BurnIn { kNone, kBracketed, kCoupled, kFailed };

// One thread's source of draws.
class Stream {
 public:
  virtual ~Stream() = default;
  // Writes a permutation of 0..n-1 and returns its log importance weight: 0 for a uniform
  // sampler, and -infinity for a dead end, which leaves `ranks` undefined.
  virtual double next(std::span<int> ranks) = 0;

  BurnIn burn_in = BurnIn::kNone;
  std::int64_t burn_in_sweeps = 0;
};

class Sampler {
 public:
  virtual ~Sampler() = default;
  virtual int size() const = 0;
  virtual std::unique_ptr<Stream> open(Rng rng, Monitor& monitor) const = 0;
  // How many streams share the draws. It must not depend on the number of threads.
  virtual int streams(std::int64_t draws) const { return share(draws, 64, 1, 64); }
  // The Markov chains that take turns within a stream; 0 if the draws are independent.
  virtual int chains() const { return 0; }

 protected:
  static int share(std::int64_t draws, int each, int fewest, int most) {
    return static_cast<int>(std::clamp<std::int64_t>(draws / each, fewest, most));
  }
};

using SamplerPtr = std::shared_ptr<const Sampler>;

// Makes a stream of a callable with the signature of Stream::next.
template <class Next>
std::unique_ptr<Stream> make_stream(Next next) {
  struct Adapter : Stream {
    explicit Adapter(Next function) : body(std::move(function)) {}
    double next(std::span<int> ranks) override { return body(ranks); }
    Next body;
  };
  return std::make_unique<Adapter>(std::move(next));
}

}  // namespace lr
