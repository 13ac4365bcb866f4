#include "ranking/rankings.hpp"

namespace lr {
namespace {

// The most individuals that may be integrated over or simulated in one ranking.
constexpr double kMostInRanking = 20'000;

void check_design(const SparseDesign& design, int units) {
  require(design.width >= 0 && design.width <= 20'000, "the design has too many columns");
  require(length(design.starts) == units + 1, "the design needs a row for each unit");
  require(design.values.size() == design.columns.size(), "each entry needs a column");
  require(design.starts.front() == 0 && design.starts.back() == length(design.columns) &&
              std::is_sorted(design.starts.begin(), design.starts.end()),
          "the design's rows must cover its entries");
  require(all_within(design.columns, 0, design.width - 1), "a column is out of range");
}

}  // namespace

Rankings::Rankings(Law law, RankingsPlan plan, SparseDesign design, Monitor& monitor)
    : law_(law), starts_(std::move(plan.starts)), design_(std::move(design)) {
  const int n = length(plan.copies);
  const int rankings = length(starts_) - 1;
  require(is_known(law), "the law is unknown");
  require(is_partition(starts_, n), "the rankings must cover the units");
  require(length(plan.first) == n && length(plan.last) == n, "each unit needs its antichains");
  require(length(plan.most_integrated) == rankings && length(plan.most_closed) == rankings,
          "each ranking needs its limits");
  double individuals = 0;
  for (int copies : plan.copies) individuals += copies;
  require(all_within(plan.copies, 1, 1 << 30) && individuals < 1e9, "the copies are out of range");
  check_design(design_, n);

  std::map<Ints, int> known;  // Rankings of one shape share its table.
  Ints signature;
  for (int r = 0; r < rankings; ++r) {
    if (r % 256 == 0) monitor.check();
    const auto own = [&](const Ints& all) {
      return Ints(all.begin() + starts_[r], all.begin() + starts_[r + 1]);
    };
    const auto general = plan.general.find(r);
    const bool is_general = general != plan.general.end();
    signature.assign(1, is_general ? r : -1);
    for (const Ints* all : {&plan.first, &plan.last, &plan.copies}) {
      signature.insert(signature.end(), all->begin() + starts_[r], all->begin() + starts_[r + 1]);
    }
    const auto [entry, is_new] = known.try_emplace(signature, length(shapes_));
    shape_of_.push_back(entry->second);
    if (!is_new) continue;
    UnitOrder units{is_general ? general->second : nullptr, own(plan.copies)};
    if (!is_general) {
      units.order = std::make_shared<Order>(Order::from_intervals(own(plan.first), own(plan.last)));
    }
    require(units.order && units.order->size() == length(units.copies),
            "an order needs an element for each unit");
    shapes_.push_back(
        make_shape(std::move(units), plan.most_integrated[r], plan.most_closed[r], monitor));
  }
}

Rankings::Shape Rankings::make_shape(UnitOrder units, double most_integrated, double most_closed,
                                     Monitor& monitor) const {
  require(most_integrated < 1e8 && most_closed < 1e8, "a table's limit is out of range");
  if (law_ == Law::kExtreme) {
    auto table = Downsets::of(units, false, most_closed, monitor);
    if (table) return {std::move(units), Method::kClosedForm, std::move(table)};
  }
  double individuals = 0;
  for (int copies : units.copies) individuals += copies;
  if (individuals > kMostInRanking) return {std::move(units), Method::kSimulation, std::nullopt};
  auto attached = Downsets::of(units, true, most_integrated, monitor);
  auto plain = Downsets::of(units, false, attached ? attached->size() : most_integrated, monitor);
  const Method method = plain || attached ? Method::kQuadrature : Method::kSimulation;
  return {std::move(units), method, plain ? std::move(plain) : std::move(attached)};
}

Doubles Rankings::predictor(const Doubles& coefficients) const {
  require(length(coefficients) == width(), "each column needs a coefficient");
  Doubles eta(units());
  for (int i = 0; i < units(); ++i) {
    for (int e = design_.starts[i]; e < design_.starts[i + 1]; ++e) {
      eta[i] += design_.values[e] * coefficients[design_.columns[e]];
    }
    require(std::abs(eta[i]) < 1e12, "the linear predictor is too large");
  }
  return eta;
}

void Rankings::gather(int r, const Doubles& eta, bool with_design, Ints& places,
                      Ranking& ranking) const {
  const int begin = starts_[r];
  const int end = starts_[r + 1];
  ranking.units = &order(r);
  ranking.eta = {eta.data() + begin, eta.data() + end};
  ranking.columns.clear();
  for (int e = design_.starts[begin]; with_design && e < design_.starts[end]; ++e) {
    int& place = places[design_.columns[e]];
    if (place >= 0) continue;
    place = ranking.width();
    ranking.columns.push_back(design_.columns[e]);
  }
  ranking.design.rows = ranking.size();
  ranking.design.columns = ranking.width();
  ranking.design.data.assign(static_cast<std::size_t>(ranking.size()) * ranking.width(), 0);
  for (int i = begin; with_design && i < end; ++i) {
    for (int e = design_.starts[i]; e < design_.starts[i + 1]; ++e) {
      ranking.design[i - begin][places[design_.columns[e]]] += design_.values[e];
    }
  }
  for (int column : ranking.columns) places[column] = -1;
}

RankingsSum Rankings::exact(const Doubles& coefficients, double fineness, Derivatives derivatives,
                            int stride, int threads, Monitor& monitor) const {
  require(stride > 0, "the stride must be positive");
  require(fineness >= 0.125 && fineness <= 16, "the fineness must lie between 1/8 and 16");
  const Doubles eta = predictor(coefficients);
  const bool with_scores = derivatives != Derivatives::kNone;
  const bool with_design = derivatives == Derivatives::kInformation;
  const int side = with_design ? width() : 0;
  RankingsSum sum{Doubles(count()), Doubles(with_scores ? units() : 0), {side, side}};

  // The parts do not depend on the threads, so neither does the rounding.
  const int parts = std::min(count(), side > 1000 ? 2 : 8);
  std::vector<Matrix<double>> informations(parts);
  monitor.parallel_for(parts, threads, [&](int part) {
    Matrix<double>& information = informations[part] = {side, side};
    Ints places(width(), -1);
    Ranking ranking;
    RankingTerms terms;
    RankingTerms* wanted = with_scores ? &terms : nullptr;
    Luce luce;
    const auto edge = [&](std::int64_t at) { return static_cast<int>(at * count() / parts); };
    for (int r = edge(part); r < edge(part + 1); ++r) {
      const Shape& shape = shapes_[shape_of_[r]];
      if (shape.method == Method::kSimulation || r % stride) continue;
      if (r % 16 == 0 || shape.table->size() > 256) monitor.check();
      gather(r, eta, with_design, places, ranking);
      terms.clear(ranking);
      sum.log_likelihood[r] = shape.method == Method::kClosedForm
                                  ? luce.log_likelihood(*shape.table, ranking, wanted)
                                  : log_likelihood_by_quadrature(*shape.table, ranking, law_,
                                                                 fineness, wanted, monitor);
      if (with_scores) std::copy(terms.score.begin(), terms.score.end(), &sum.score[starts_[r]]);
      if (!with_design) continue;
      add_curvature(r, terms.curvature, information);
      add_rest(ranking, terms.rest, information);
    }
  });
  for (const auto& information : informations) {
    for (int i = 0; i < length(information.data); ++i) {
      sum.information.data[i] += information.data[i];
    }
  }
  symmetrise(sum.information);
  return sum;
}

void Rankings::add_curvature(int r, const Doubles& curvature, Matrix<double>& information) const {
  for (int i = starts_[r]; i < starts_[r + 1]; ++i) {
    const int end = design_.starts[i + 1];
    for (int e = design_.starts[i]; e < end; ++e) {
      const double scaled = curvature[i - starts_[r]] * design_.values[e];
      double* row = information[design_.columns[e]];
      for (int f = e; f < end; ++f) row[design_.columns[f]] += scaled * design_.values[f];
    }
  }
}

void add_rest(const Ranking& ranking, const Doubles& rest, Matrix<double>& information) {
  const int width = ranking.width();
  for (int a = 0; a < width; ++a) {
    const double* own = rest.data() + static_cast<std::size_t>(a) * width;
    double* row = information[ranking.columns[a]];
    for (int b = a; b < width; ++b) row[ranking.columns[b]] += own[b];
  }
}

void symmetrise(Matrix<double>& information) {
  for (int a = 0; a < information.rows; ++a) {
    for (int b = 0; b < a; ++b) {
      information[a][b] = information[b][a] = information[a][b] + information[b][a];
    }
  }
}

}  // namespace lr
