#include "ranking/simulation.hpp"

#include <numeric>

namespace lr {
namespace {

Doubles total_by_column(const Ranking& ranking, const double* by_unit) {
  Doubles total(ranking.width());
  for (int unit = 0; unit < ranking.size(); ++unit) {
    for (int a = 0; a < ranking.width(); ++a) total[a] += by_unit[unit] * ranking.design[unit][a];
  }
  return total;
}

}  // namespace

Simulation::Simulation(std::shared_ptr<const Rankings> rankings, int chains, std::uint64_t seed)
    : rankings_(std::move(rankings)), curvature_(rankings_->units()) {
  require(chains > 0 && chains <= 64, "the chains must number from 1 to 64");
  double individuals = 0;
  for (int r = 0; r < rankings_->count(); ++r) {
    if (rankings_->method(r) != Rankings::Method::kSimulation) continue;
    for (int copies : rankings_->order(r).copies) individuals += copies;
    require(individuals <= 1e7, "there are too many individuals to simulate");
    simulated_.push_back(r);
    networks_.emplace_back(rankings_->order(r));
  }
  for (int c = 0; c < chains; ++c) {
    chains_.push_back({Rng(seed, c), std::vector<LatentChain>(simulated_.size()), {}, {}, {}});
  }
}

// A shift changes no rank, so the design may be centred anywhere. Its score is least noisy about
// the mean that is weighted by the curvature, for which that of the last run serves.
void Simulation::gather_centred(int r, const Doubles& eta, Ints& places, Ranking& ranking) const {
  rankings_->gather(r, eta, true, places, ranking);
  Doubles weights(ranking.size());
  for (int unit = 0; unit < ranking.size(); ++unit) {
    const double curvature = curvature_[rankings_->start(r) + unit];
    weights[unit] =
        (curvature > 0 && curvature < 1e12 ? curvature : 0) + 1e-9 * ranking.copies(unit);
  }
  const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
  const Doubles sums = total_by_column(ranking, weights.data());
  for (int unit = 0; unit < ranking.size(); ++unit) {
    for (int a = 0; a < ranking.width(); ++a) ranking.design[unit][a] -= sums[a] / total;
  }
}

Simulated Simulation::run(const Doubles& coefficients, int burn_in, int sweeps, int threads,
                          Monitor& monitor) {
  const int chains = length(chains_);
  const int width = rankings_->width();
  require(burn_in >= 0 && sweeps > 0 && 1.0 * sweeps * chains * (width + 1) < 1e9,
          "the sweeps are out of range");
  const Doubles eta = rankings_->predictor(coefficients);
  for (double value : eta) require(std::abs(value) < 1e6, "the linear predictor is too large");
  Simulated result{{chains * sweeps, width}, Doubles(eta.size()), {chains, width * width}};
  monitor.parallel_for(chains, threads,
                       [&](int c) { run_chain(c, eta, burn_in, sweeps, result.scores, monitor); });
  for (const Chain& chain : chains_) {
    for (int i = 0; i < length(eta); ++i) result.unit_scores[i] += chain.unit_scores[i] / chains;
  }

  // So far each chain has taken off the mean square of the score. Its variance is taken about the
  // mean m of all chains: the mean square, less 2 * m * (the chain's own mean), plus m * m.
  Ints places(width, -1);
  Ranking ranking;
  RankingTerms terms;
  for (int r : simulated_) {
    monitor.check();
    gather_centred(r, eta, places, ranking);
    const Doubles pooled = total_by_column(ranking, &result.unit_scores[rankings_->start(r)]);
    for (Chain& chain : chains_) {
      const Doubles own = total_by_column(ranking, &chain.unit_scores[rankings_->start(r)]);
      terms.clear(ranking);
      terms.add_product(1, own.data(), pooled.data(), ranking.width());
      terms.add_product(1, pooled.data(), own.data(), ranking.width());
      terms.add_product(-1, pooled.data(), pooled.data(), ranking.width());
      add_rest(ranking, terms.rest, chain.information);
    }
  }
  std::fill(curvature_.begin(), curvature_.end(), 0);
  for (int c = 0; c < chains; ++c) {
    for (int i = 0; i < length(eta); ++i) curvature_[i] += chains_[c].curvature[i] / chains;
    Matrix<double>& information = chains_[c].information;
    symmetrise(information);
    std::copy(information.data.begin(), information.data.end(), result.informations[c]);
  }
  return result;
}

void Simulation::run_chain(int c, const Doubles& eta, int burn_in, int sweeps,
                           Matrix<double>& scores, Monitor& monitor) {
  const Law law = rankings_->law();
  Chain& chain = chains_[c];
  chain.unit_scores.assign(eta.size(), 0);
  chain.curvature.assign(eta.size(), 0);
  chain.information = {rankings_->width(), rankings_->width()};
  Ints places(rankings_->width(), -1);
  Ranking ranking;
  RankingTerms terms;
  Doubles score;
  Doubles curvature;
  for (int k = 0; k < length(simulated_); ++k) {
    const Network& network = networks_[k];
    LatentChain& state = chain.states[k];
    gather_centred(simulated_[k], eta, places, ranking);
    terms.clear(ranking);
    const int width = ranking.width();
    const int start = rankings_->start(simulated_[k]);
    double* mean_score = &chain.unit_scores[start];
    if (!state.is_started()) state.start(network, law, ranking.eta, chain.rng);
    for (int sweep = -burn_in; sweep < sweeps; ++sweep) {
      monitor.advance(network.size());
      state.sweep(network, law, ranking.eta, chain.rng);
      if (sweep < 0) continue;
      score.assign(ranking.size(), 0);
      curvature.assign(ranking.size(), 0);
      state.add_slopes(network, law, ranking.eta, score, curvature);

      // The double exponential's curvature lies at a kink that no draw hits. But a shift changes no
      // rank, so a unit's mean curvature is the covariance of its score with the sum of all.
      const double of_shift = std::accumulate(score.begin(), score.end(), 0.0);
      for (int unit = 0; unit < ranking.size(); ++unit) {
        mean_score[unit] += score[unit] / sweeps;
        const double bend = law == Law::kLaplace ? score[unit] * of_shift : curvature[unit];
        terms.curvature[unit] += bend / sweeps;
      }
      const Doubles total = total_by_column(ranking, score.data());
      terms.add_product(-1.0 / sweeps, total.data(), total.data(), width);
      double* draw = scores[sweep * length(chains_) + c];
      for (int a = 0; a < width; ++a) draw[ranking.columns[a]] += total[a];
    }
    for (int unit = 0; unit < ranking.size(); ++unit) {
      terms.add_product(terms.curvature[unit], ranking.design[unit], ranking.design[unit], width);
    }
    add_rest(ranking, terms.rest, chain.information);
    std::copy(terms.curvature.begin(), terms.curvature.end(), &chain.curvature[start]);
  }
}

}  // namespace lr
