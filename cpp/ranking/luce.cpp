// The rank likelihood under extreme-value errors (Plackett 1975; Cox 1972).
//
// exp(value) is then exponential with the rate, or risk, exp(-eta). So whatever came before, the
// next copy to be placed is chosen in proportion to its risk among all that are left.
//
// Cost: O(moves * columns^2).
#include "ranking/ranking.hpp"

namespace lr {
namespace {

double decay(double distance) { return distance > 0 ? std::exp(-distance) : 1; }

}  // namespace

double Luce::log_likelihood(const Downsets& table, const Ranking& ranking, RankingTerms* terms) {
  look_back(table, ranking);
  if (terms) {
    add_scores(table, ranking, *terms);
    if (ranking.width()) add_information(table, ranking, *terms);
  }
  return states_[0].onward;
}

void Luce::look_back(const Downsets& table, const Ranking& ranking) {
  const auto eta = ranking.eta;
  states_.assign(table.states(), State{kInfinity, 0, 0, 0, 0});
  steps_.resize(table.moves.size());
  for (int s = table.states() - 2; s >= 0; --s) {
    State& state = states_[s];
    const int begin = table.leaving[s];
    const int end = table.leaving[s + 1];

    // Those at risk are the same whichever move is made, so the first serves to list them.
    const auto& first = table.moves[begin];
    state.least = std::min(states_[first.to].least, eta[first.unit]);
    for (int unit : table.attached_to(first)) state.least = std::min(state.least, eta[unit]);
    for (int m = begin; m < end; ++m) {
      const State& next = states_[table.moves[m].to];
      steps_[m].share = decay(eta[table.moves[m].unit] - state.least);
      steps_[m].kept = next.risk ? next.risk * decay(next.least - state.least) : 0;
    }
    state.risk = steps_[begin].share + steps_[begin].kept;
    for (int unit : table.attached_to(first)) {
      state.risk += ranking.copies(unit) * decay(eta[unit] - state.least);
    }

    double best = -kInfinity;
    for (int m = begin; m < end; ++m) {
      const auto& move = table.moves[m];
      steps_[m].share /= state.risk;
      steps_[m].kept /= state.risk;
      steps_[m].chance = state.least - eta[move.unit] + states_[move.to].onward;
      best = std::max(best, steps_[m].chance);
    }
    double total = 0;
    for (int m = begin; m < end; ++m) {
      steps_[m].chance = table.moves[m].copies * decay(best - steps_[m].chance);
      total += steps_[m].chance;
    }
    for (int m = begin; m < end; ++m) steps_[m].chance /= total;
    state.onward = best + std::log(total / state.risk);
  }
}

// A copy's score is the sum of its shares of the risk while it waits, less 1 if it is placed.
void Luce::add_scores(const Downsets& table, const Ranking& ranking, RankingTerms& terms) {
  states_[0].visits = 1;
  for (int m = 0; m < length(table.moves); ++m) {
    const auto& move = table.moves[m];
    const Step& step = steps_[m];
    const State& state = states_[move.from];
    const double visits = step.chance * state.visits;
    const double exposure = step.chance * state.exposure + visits;
    states_[move.to].visits += visits;
    states_[move.to].exposure += exposure * step.kept;
    terms.curvature[move.unit] += exposure * step.share;
    terms.score[move.unit] -= visits;
    for (int unit : table.attached_to(move)) {
      const double share = decay(ranking.eta[unit] - state.least) / state.risk;
      terms.curvature[unit] += exposure * ranking.copies(unit) * share;
    }
  }
  for (int unit = 0; unit < ranking.size(); ++unit) terms.score[unit] += terms.curvature[unit];
}

// The information of a path is the sum of the design's variances among those at risk. The variance
// of the paths' scores is lost (Louis 1982), and it is a sum over the states where paths part.
LR_VECTORIZED
void Luce::add_information(const Downsets& table, const Ranking& ranking, RankingTerms& terms) {
  const int width = ranking.width();
  const bool paths_part = length(table.moves) >= table.states();
  const auto row = [width](Doubles& values, int s) {
    return values.data() + static_cast<std::size_t>(s) * width;
  };
  // By state: the mean of the design among those at risk, and the expected sum of such means.
  means_.assign(static_cast<std::size_t>(table.states()) * width, 0);
  sums_.assign(paths_part ? means_.size() : 0, 0);
  deviation_.resize(width);
  for (int s = table.states() - 2; s >= 0; --s) {
    const State& state = states_[s];
    const int begin = table.leaving[s];
    const int end = table.leaving[s + 1];
    const auto& first = table.moves[begin];
    double* mean = row(means_, s);
    const double* later = row(means_, first.to);
    const double* placed = ranking.design[first.unit];
    const Step step = steps_[begin];
    for (int a = 0; a < width; ++a) mean[a] = step.kept * later[a] + step.share * placed[a];
    for (int unit : table.attached_to(first)) {
      const double risk = ranking.copies(unit) * decay(ranking.eta[unit] - state.least);
      for (int a = 0; a < width; ++a) mean[a] += risk / state.risk * ranking.design[unit][a];
    }
    terms.add_product(-state.visits, mean, mean, width);
    if (!paths_part) continue;

    double* sum = row(sums_, s);
    for (int m = begin; m < end; ++m) {
      const double* onward = row(sums_, table.moves[m].to);
      for (int a = 0; a < width; ++a) sum[a] += steps_[m].chance * onward[a];
    }
    for (int m = begin; m < end && end - begin > 1; ++m) {
      const double* onward = row(sums_, table.moves[m].to);
      for (int a = 0; a < width; ++a) deviation_[a] = onward[a] - sum[a];
      const double weight = state.visits * steps_[m].chance;
      terms.add_product(-weight, deviation_.data(), deviation_.data(), width);
    }
    for (int a = 0; a < width; ++a) sum[a] += mean[a];
  }
}

}  // namespace lr
