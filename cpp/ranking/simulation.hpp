// The score and information of the rankings whose tables are too large, by Markov chains.
//
// The score is the mean of the latent values' score given the order. The information is the mean
// of theirs less the variance of that score (Louis 1982).
#pragma once

#include "ranking/latent_chain.hpp"
#include "ranking/rankings.hpp"

namespace lr {

struct Simulated {
  Matrix<double> scores;        // By draw and column. Draw d belongs to chain d % chains.
  Doubles unit_scores;          // Their means.
  Matrix<double> informations;  // By chain: its estimate, flattened.
};

// The chains go on from where the last run left them.
class Simulation {
 public:
  Simulation(std::shared_ptr<const Rankings> rankings, int chains, std::uint64_t seed);

  Simulated run(const Doubles& coefficients, int burn_in, int sweeps, int threads,
                Monitor& monitor);

 private:
  struct Chain {
    Rng rng;
    std::vector<LatentChain> states;  // By simulated ranking.
    Doubles unit_scores, curvature;
    Matrix<double> information;
  };
  void run_chain(int c, const Doubles& eta, int burn_in, int sweeps, Matrix<double>& scores,
                 Monitor& monitor);
  void gather_centred(int r, const Doubles& eta, Ints& places, Ranking& ranking) const;

  std::shared_ptr<const Rankings> rankings_;
  Doubles curvature_;  // By unit, from the last run.
  Ints simulated_;
  std::vector<Network> networks_;
  std::vector<Chain> chains_;
};

}  // namespace lr
