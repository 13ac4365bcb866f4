// The rank likelihood under any law, by one-dimensional integrals over a table of down-sets.
//
// G[s](y), the chance that the copies of down-set s fit their order and lie below y, is the
// integral up to y of f(t - eta[unit]) G[from](t), summed over the moves into s. The line is cut
// into panels that each hold about three values. Only a band of states, nine standard deviations
// wide on each side of the expected count, can matter in a panel. The same recursion run downwards
// gives the chance of the rest, and the two together give the scores. Carrying the derivative of G
// along each column of the design then gives the information.
//
// Cost: O(moves * sqrt(N) * columns).
#include "ranking/panel_rule.hpp"
#include "ranking/ranking.hpp"

namespace lr::panel {
namespace {

using Role = Downsets::Role;
using Move = Downsets::Move;

// Kinks of the double-exponential density that are closer than this share a panel's edge.
constexpr double kSameKink = 1e-11;
// Beyond this size of the predictor, rounding would spoil the panels.
constexpr double kLargestPredictor = 1e8;

struct Panel {
  double left = 0, width = 0;
  int from = 0, to = 0;       // The states that may hold in it.
  std::vector<Scaled> above;  // For each of them: the chance that the rest fit above the panel.
};

std::vector<Panel> make_panels(const Downsets& table, const Ranking& ranking, Law law,
                               double fineness, Monitor& monitor) {
  Doubles sorted(ranking.eta.begin(), ranking.eta.end());
  std::sort(sorted.begin(), sorted.end());
  if (!(std::max(sorted.back(), -sorted.front()) < kLargestPredictor)) return {};
  const double below = law == Law::kNormal ? 9 : 40;
  const double above = law == Law::kExtreme ? 4 : below;
  std::vector<Panel> panels;
  auto kink = sorted.begin();
  for (double y = sorted.front() - below; y < sorted.back() + above; y += panels.back().width) {
    if (panels.size() % 64 == 63) monitor.check();
    // No value lies in the middle of a wide gap, unless the order is all but impossible.
    const double reach = 200 * std::max(fineness, 0.5);
    const auto next = std::upper_bound(sorted.begin(), sorted.end(), y - reach);
    if (next != sorted.end()) y = std::max(y, *next - reach);
    double n = 0;
    double count = 0;
    double rate = 0;
    for (int unit = 0; unit < ranking.size(); ++unit) {
      n += ranking.copies(unit);
      count += ranking.copies(unit) * cdf(law, y - ranking.eta[unit]);
      rate += ranking.copies(unit) * density(law, y - ranking.eta[unit]).value;
    }
    const bool in_tail = law != Law::kNormal && (y < sorted.front() - 10 || y > sorted.back() + 6);
    double width = 1 / (fineness * (rate / 3 + (in_tail ? 0.4 : 1.5)));
    if (law == Law::kLaplace) {  // Its density has a kink at each eta, where a panel must end.
      kink = std::upper_bound(kink, sorted.end(), y + kSameKink);
      if (kink != sorted.end()) width = std::min(width, *kink - y);
    }
    const double spread = std::sqrt(std::max(count * (n - count), 0.0) / n);
    const double band = std::max(fineness, 1.0) * (9 * spread + 20);
    const auto& most = table.most_below;
    const auto& fewest = table.fewest_below;
    const auto first = std::lower_bound(most.begin(), most.end() - 1, count - band);
    const auto past = std::upper_bound(fewest.begin(), fewest.end(), count + band);
    Panel& panel = panels.emplace_back();
    panel.left = y;
    panel.width = width;
    panel.from = static_cast<int>(first - most.begin());
    panel.to = std::max(static_cast<int>(past - fewest.begin()) - 1, panel.from);
  }
  return panels;
}

// What a copy gives at a point: its density if it is placed there, and otherwise the log of its
// chance of lying above or below. With it come the first two derivatives of the log, by eta.
struct Factor {
  double value, score, bend;
};

Factor factor_at(Law law, Role role, double z) {
  const Density f = density(law, z);
  if (role == Role::kPlaced) return {f.value, -f.slope, log_density_bend(law, f)};
  if (role == Role::kAbove && law == Law::kExtreme) return {f.slope - 1, 1 - f.slope, f.slope - 1};
  const double chance = role == Role::kAbove ? survival(law, z) : cdf(law, z);
  if (!(chance > 1e-300)) return {-kInfinity, 0, 0};
  const double score = (role == Role::kAbove ? f.value : -f.value) / chance;
  return {std::log(chance), score, -score * (score + f.slope)};
}

class Quadrature {
 public:
  Quadrature(const Downsets& table, const Ranking& ranking, Law law, Monitor& monitor)
      : table_(table),
        ranking_(ranking),
        law_(law),
        monitor_(monitor),
        width_(ranking.width()),
        factors_(ranking.size()),
        mass_(table.moves.size()),
        rest_(table.states()) {}

  double log_likelihood(double fineness, RankingTerms* terms) {
    auto panels = make_panels(table_, ranking_, law_, fineness, monitor_);
    std::vector<Scaled> above(table_.states());
    above.back() = kCertain;
    for (auto panel = panels.rbegin(); panel != panels.rend(); ++panel) {
      if (terms) panel->above.assign(above.begin() + panel->from, above.begin() + panel->to + 1);
      tabulate(*panel);
      descend(*panel, &above[panel->from]);
    }
    whole_ = above.front();
    if (!(whole_.value > 0)) return -kInfinity;
    if (terms) differentiate(panels, *terms);
    return std::log(whole_.value) + whole_.exponent * std::numbers::ln2;
  }

 private:
  static constexpr Scaled kCertain{.value = 1, .exponent = 0};
  struct Factors {
    Values value, score, bend;
    const Panel* panel = nullptr;
  };

  const Factors& factors_in(const Panel& panel, int unit) {
    Factors& factors = factors_[unit];
    if (factors.panel == &panel) return factors;
    factors.panel = &panel;
    for (int j = 0; j < kNodes; ++j) {
      const double z = panel.left + panel.width * kRule.node[j] - ranking_.eta[unit];
      const Factor factor = factor_at(law_, table_.role[unit], z);
      factors.value[j] = factor.value;
      factors.score[j] = factor.score;
      factors.bend[j] = factor.bend;
    }
    return factors;
  }

  // The density of each move: that of its unit, times the chances of those attached to it.
  void tabulate(const Panel& panel) {
    if (ranking_.size() > 32 || table_.size() > 256) monitor_.check();
    for (int m = table_.leaving[panel.from]; m < table_.leaving[panel.to]; ++m) {
      const Move& move = table_.moves[m];
      Curve& mass = mass_[m];
      mass = {.at = {}, .exponent = 0};
      add_scaled(mass.at, panel.width * move.copies, factors_in(panel, move.unit).value);
      if (table_.attached_to(move).empty()) continue;
      Values logs{};
      for (int unit : table_.attached_to(move)) {
        add_scaled(logs, ranking_.copies(unit), factors_in(panel, unit).value);
      }
      const double largest = std::max(*std::max_element(logs.begin(), logs.end()), -2e4);
      mass.exponent = static_cast<int>(largest / std::numbers::ln2);
      for (int j = 0; j < kNodes; ++j) {
        mass.at[j] *= std::exp(logs[j] - mass.exponent * std::numbers::ln2);
      }
    }
  }

  // Moves `totals`, of which the first belongs to panel.from, from the top edge to the bottom one.
  LR_VECTORIZED LR_FLATTEN void descend(const Panel& panel, Scaled* totals) {
    for (int s = panel.to; s >= panel.from; --s) {
      Curve integrand;
      for (int m = table_.leaving[s]; m < table_.leaving[s + 1]; ++m) {
        const int next = table_.moves[m].to;
        if (next > panel.to) continue;
        const double scale = make_room(integrand, mass_[m].exponent + rest_[next].exponent, {});
        add_scaled(integrand.at, scale, product(mass_[m].at, rest_[next].at));
      }
      Scaled& total = totals[s - panel.from];
      const CommonScale common(total, integrand);
      rest_[s] = {common.integrate(kRule.down, integrand.at, total.value), common.exponent};
      total.exponent = common.exponent;
    }
  }

  // The factor for adding a term of this exponent to `sum`, which with its derivatives is first
  // rescaled if the term is the larger.
  static double make_room(Curve& sum, int exponent, std::span<Values> derivatives) {
    if (exponent <= sum.exponent) return power_of_two(exponent - sum.exponent);
    if (sum.exponent != kNoExponent) {
      const double shrinkage = power_of_two(sum.exponent - exponent);
      for (double& value : sum.at) value *= shrinkage;
      for (Values& derivative : derivatives) {
        for (double& value : derivative) value *= shrinkage;
      }
    }
    sum.exponent = exponent;
    return 1;
  }

  void differentiate(std::vector<Panel>& panels, RankingTerms& terms) {
    first_.resize(table_.states());
    below_.resize(table_.states());
    below_.front() = kCertain;
    first_slopes_ = Matrix<Values>(table_.states(), width_);
    below_slopes_ = Matrix<double>(table_.states(), width_);
    earlier_ = Matrix<double>(ranking_.size(), width_);
    carried_.resize(width_);
    slopes_.resize(width_);
    double last_edge = -kInfinity;
    for (Panel& panel : panels) {
      tabulate(panel);
      descend(panel, panel.above.data());
      if (law_ == Law::kLaplace) add_kinks(panel, last_edge, terms);
      ascend(panel, terms);
      last_edge = panel.left;
    }
    Doubles total(width_);
    for (int unit = 0; unit < ranking_.size(); ++unit) {
      const double* z = ranking_.design[unit];
      for (int a = 0; a < width_; ++a) total[a] += terms.score[unit] * z[a];
      terms.add_product(-1, z, earlier_[unit], width_);
      terms.add_product(-1, earlier_[unit], z, width_);
    }
    terms.add_product(1, total.data(), total.data(), width_);
  }

  // The double exponential's curvature is twice the density with which a copy lies at its kink.
  void add_kinks(const Panel& panel, double last_edge, RankingTerms& terms) const {
    for (int m = table_.leaving[panel.from]; m < table_.leaving[panel.to]; ++m) {
      const Move& move = table_.moves[m];
      const double kink = ranking_.eta[move.unit] - kSameKink;
      if (move.to > panel.to || kink <= last_edge || kink > panel.left) continue;
      const Scaled before = below_[move.from];
      const Scaled after = panel.above[move.to - panel.from];
      double logs = (before.exponent + after.exponent - whole_.exponent) * std::numbers::ln2;
      for (int unit : table_.attached_to(move)) {
        const double z = panel.left - ranking_.eta[unit];
        logs += ranking_.copies(unit) * factor_at(law_, table_.role[unit], z).value;
      }
      const double ratio = before.value * after.value / whole_.value;
      terms.curvature[move.unit] += move.copies * ratio * std::exp(logs);
    }
  }

  LR_VECTORIZED LR_FLATTEN void ascend(const Panel& panel, RankingTerms& terms) {
    for (int s = panel.from; s <= panel.to; ++s) {
      Curve integrand;
      std::fill(slopes_.begin(), slopes_.end(), Values{});
      for (int i = table_.entering[s]; i < table_.entering[s + 1]; ++i) {
        const int m = table_.by_target[i];
        const Move& move = table_.moves[m];
        if (move.from < panel.from || first_[move.from].exponent == kNoExponent) continue;
        const Curve& mass = mass_[m];
        const Curve& first = first_[move.from];
        const int exponent = mass.exponent + first.exponent;

        // With `first`, this gives the chance of the move at each node, given the order.
        const double ratio = power_of_two(exponent + rest_[s].exponent - whole_.exponent);
        const Values onward = product(mass.at, rest_[s].at, ratio / whole_.value);
        const Values weights = product(onward, kRule.weight);
        std::copy_n(first_slopes_[move.from], width_, carried_.begin());
        add_factor(move.unit, 1, first.at, weights, terms);
        for (int unit : table_.attached_to(move)) {
          add_factor(unit, ranking_.copies(unit), first.at, weights, terms);
        }

        const double scale = make_room(integrand, exponent, slopes_);
        add_scaled(integrand.at, scale, product(mass.at, first.at));
        for (int a = 0; a < width_; ++a) {
          add_scaled(slopes_[a], scale, product(mass.at, carried_[a]));
        }
      }
      const CommonScale common(below_[s], integrand);
      first_[s] = {common.integrate(kRule.up, integrand.at, below_[s].value), common.exponent};
      below_[s].exponent = common.exponent;
      for (int a = 0; a < width_; ++a) {
        first_slopes_[s][a] = common.integrate(kRule.up, slopes_[a], below_slopes_[s][a]);
      }
    }
  }

  // Credits a unit with its part in a move, and carries its score on to those that follow.
  void add_factor(int unit, double copies, const Values& first, const Values& weights,
                  RankingTerms& terms) {
    const Factors& factors = factors_[unit];
    const Values slope = product(first, factors.score, copies);
    const Values weighted = product(weights, factors.score, copies);
    terms.score[unit] += dot(weights, slope);
    terms.curvature[unit] -= dot(weighted, slope);
    terms.curvature[unit] -= dot(weights, product(first, factors.bend, copies));
    for (int a = 0; a < width_; ++a) {
      earlier_[unit][a] += dot(weighted, carried_[a]);
      add_scaled(carried_[a], ranking_.design[unit][a], slope);
    }
  }

  const Downsets& table_;
  const Ranking& ranking_;
  const Law law_;
  Monitor& monitor_;
  const int width_;
  Scaled whole_;
  std::vector<Factors> factors_;  // By unit.
  std::vector<Curve> mass_;       // By move.
  // By state, within the panel: the chances of the down-set and of the rest. The first is `below_`
  // at the panel's edge. Its slopes, along each column, share its exponent.
  std::vector<Curve> rest_, first_;
  std::vector<Scaled> below_;
  Matrix<Values> first_slopes_;
  Matrix<double> below_slopes_;
  // By unit and column: the mean product of its score and that of all before it.
  Matrix<double> earlier_;
  std::vector<Values> carried_, slopes_;
};

}  // namespace
}  // namespace lr::panel

double lr::log_likelihood_by_quadrature(const Downsets& table, const Ranking& ranking, Law law,
                                        double fineness, RankingTerms* terms, Monitor& monitor) {
  return panel::Quadrature(table, ranking, law, monitor).log_likelihood(fineness, terms);
}
