#include "survival/smooth.hpp"

namespace lr {
namespace {

constexpr int kBlockRows = 64;
// One number for each row of a block.
using Column = std::array<double, kBlockRows>;

LR_VECTORIZED double column_product(const Column& a, const Column& b) {
  double sums[8] = {};
  for (int r = 0; r < kBlockRows; r += 8) {
    for (int lane = 0; lane < 8; ++lane) sums[lane] += a[r + lane] * b[r + lane];
  }
  return ((sums[0] + sums[4]) + (sums[1] + sums[5])) + ((sums[2] + sums[6]) + (sums[3] + sums[7]));
}

LR_VECTORIZED void add_column(Column& target, double factor, const Column& column) {
  for (int r = 0; r < kBlockRows; ++r) target[r] += factor * column[r];
}

LR_VECTORIZED void add_columns_product(Column& target, const Column& a, const Column& b) {
  for (int r = 0; r < kBlockRows; ++r) target[r] += a[r] * b[r];
}

// One of the three variables of a row's term: a sum of the parameters from number `first` on.
struct ParameterSum {
  std::span<const Column> factors;
  int first = 0;

  // Adds the sum at the parameters `theta`.
  void add_value(const double* theta, Column& target) const {
    for (int k = 0; k < length(factors); ++k) add_column(target, theta[first + k], factors[k]);
  }

  // Adds to a derivative by the parameters, given that by the sum. Only those below `end` count.
  void pull_back(const Column& by_sum, double* by_theta, int end) const {
    const int count = std::min(length(factors), end - first);
    for (int k = 0; k < count; ++k) by_theta[first + k] += column_product(by_sum, factors[k]);
  }
};

// The rows' own terms, or minus those of their windows.
struct BlockPart {
  ParameterSum sums[3];
  std::array<Column, Jet<3>::kSize> terms;

  const Column& by(int a) const { return terms[1 + a]; }
  const Column& by(int a, int b) const { return terms[kJetPair[a][b]]; }
  const Column& by(int a, int b, int c) const { return terms[kJetTriple[a][b][c]]; }
};

struct RowBlock {
  std::span<const int> rows;
  Column weights;  // They are 0 past the last row.
  std::span<BlockPart> parts;
  // For expectations: the terms of the outcome that was not seen, and its share of the weight.
  const BlockPart* unseen = nullptr;
  Column unseen_share{};

  Column weighted(const Column& column, double sign = 1) const {
    Column result;
    for (int r = 0; r < kBlockRows; ++r) result[r] = sign * weights[r] * column[r];
    return result;
  }

  // Turns a figure of the seen outcome into the mean over both.
  void mix(Column& seen, const Column& other) const {
    for (int r = 0; r < kBlockRows; ++r) seen[r] += unseen_share[r] * (other[r] - seen[r]);
  }
};

// By entry of a jet: the one that it becomes when the variables 0 and 1 change places.
constexpr int kSwapped[20] = {0, 2, 1, 3, 7, 5, 8, 4, 6, 9, 16, 13, 17, 11, 14, 18, 10, 12, 15, 19};

// Writes each function's value at the rows' places, or its slope where `is_slope` is 1. An infinite
// place gives zeros.
LR_VECTORIZED void read_basis(const CurveBasis& basis, const Column& places, const Column& is_slope,
                              Column* out) {
  const int size = basis.powers.columns;
  Column piece{};
  for (int j = 1; j + 1 < length(basis.breaks); ++j) {
    for (int r = 0; r < kBlockRows; ++r) piece[r] += basis.breaks[j] < places[r] ? 1 : 0;
  }
  Column powers[4];
  const double* factors[kBlockRows];
  for (int r = 0; r < kBlockRows; ++r) {
    const int own = static_cast<int>(piece[r]);
    const bool is_finite = std::isfinite(places[r]);
    const double x = is_finite ? places[r] - basis.breaks[own] : 0;
    factors[r] = basis.powers[4 * own];
    powers[0][r] = is_finite - is_slope[r];
    powers[1][r] = powers[0][r] * x + is_slope[r];
    powers[2][r] = (powers[1][r] + is_slope[r]) * x;
    powers[3][r] = (powers[2][r] + is_slope[r] * x) * x;
  }
  for (int k = 0; k < size; ++k) {
    for (int r = 0; r < kBlockRows; ++r) {
      const double* factor = factors[r] + k;
      out[k][r] = (powers[0][r] * factor[0] + powers[1][r] * factor[size]) +
                  (powers[2][r] * factor[2 * size] + powers[3][r] * factor[3 * size]);
    }
  }
}

// A term whose curve is the link, with all its steps inlined.
template <int order>
LR_FLATTEN Jet<order> plain_term(Law law, double eta, double from, double to, double low,
                                 double high) {
  return SmoothTerms<order>(law, CurveKind::kLink, eta).of(from, to, low, high);
}

template <int order>
Jet<order> smooth_term(Law law, CurveKind kind, double eta, double from, double to, double low,
                       double high) {
  if constexpr (order == 2) {
    const bool is_direct = kind == CurveKind::kLink || kind == CurveKind::kLogDispersion;
    if (law == Law::kExtreme && is_direct && from != to) {
      return extreme_interval(kind, eta, from, to, low, high);
    }
  }
  if (kind == CurveKind::kLink) return plain_term<order>(law, eta, from, to, low, high);
  return SmoothTerms<order>(law, kind, eta).of(from, to, low, high);
}

}  // namespace

SmoothLikelihood::SmoothLikelihood(Law law, CurveKind kind, std::vector<CurveBasis> bases,
                                   SmoothRows rows)
    : law_(law), kind_(kind), bases_(std::move(bases)), rows_(std::move(rows)) {
  require(is_known(law) && law != Law::kLaplace, "the law is unknown");
  require(kind >= CurveKind::kLink && kind <= CurveKind::kLogDispersion, "the curve is unknown");
  const int n = rows_.places.rows;
  require(rows_.places.columns == 2 || rows_.places.columns == 4, "a row needs 2 or 4 places");
  require(length(rows_.strata) == n && length(rows_.weights) == n && length(rows_.offset) == n &&
              rows_.design.rows == n,
          "the rows differ in number");
  require(all_within(rows_.strata, 0, length(bases_) - 1), "a stratum is out of range");
  first_ = {rows_.design.columns};
  for (const CurveBasis& basis : bases_) {
    const int pieces = length(basis.breaks) - 1;
    require(pieces > 0 && basis.powers.rows == 4 * pieces, "each piece needs four powers");
    first_.push_back(first_.back() + basis.powers.columns);
    widest_ = std::max(widest_, basis.powers.columns);
    if (first_.back() > 15000) throw LimitError("the model is past the limit of 15,000 parameters");
  }
  for (int i = 0; i < n; ++i) {
    is_inspected_once_ &=
        rows_.places.columns == 2 && std::isinf(rows_.places[i][1] - rows_.places[i][0]);
  }
  // Among nearby rows those of a kind go together, so that the processor can foresee the branches.
  order_ = sorted_by(identity(n), 4 * (n / 1024 + 1), [&](int i) {
    const double from = rows_.places[i][0], to = rows_.places[i][1];
    return 4 * (i / 1024) + (from == to ? 3 : std::isinf(from) ? 2 : std::isinf(to) ? 1 : 0);
  });
  order_ = sorted_by(order_, length(bases_), [&](int i) { return rows_.strata[i]; });
}

template <int order, class Visit>
void SmoothLikelihood::for_each_block(const Doubles& theta, double own, Monitor& monitor,
                                      Visit visit) const {
  require(length(theta) == first_.back(), "the parameters differ in number");
  require(own == 1 || is_inspected_once_, "expectations need rows that were inspected once");
  const int p = rows_.design.columns;
  BlockPart unseen;
  std::vector<Column> design(p), functions(4 * widest_);
  std::vector<BlockPart> parts(rows_.places.columns / 2);

  for (int begin = 0, end = 0; begin < length(order_); begin = end) {
    monitor.check();
    const int stratum = rows_.strata[order_[begin]];
    const int last = std::min(begin + kBlockRows, length(order_));
    while (end < last && rows_.strata[order_[end]] == stratum) ++end;
    RowBlock block{std::span(order_).subspan(begin, end - begin), {}, parts};
    const int count = end - begin;
    const CurveBasis& basis = bases_[stratum];
    const std::size_t size = basis.powers.columns;

    Column eta{};
    for (int r = 0; r < count; ++r) {
      const int i = block.rows[r];
      block.weights[r] = rows_.weights[i];
      eta[r] = rows_.offset[i];
      for (int j = 0; j < p; ++j) design[j][r] = rows_.design[i][j];
    }
    const ParameterSum predictor{design, 0};
    predictor.add_value(theta.data(), eta);

    for (int m = 0; m < length(parts); ++m) {
      BlockPart& part = parts[m];
      Column* at_from = functions.data() + 2 * m * widest_;
      Column* at_to = at_from + widest_;
      Column from{}, to{}, is_exact{}, low{}, high{};
      bool has_start = false, has_end = false;
      for (int r = 0; r < count; ++r) {
        from[r] = rows_.places[block.rows[r]][2 * m];
        to[r] = rows_.places[block.rows[r]][2 * m + 1];
        is_exact[r] = from[r] == to[r];
        has_start |= std::isfinite(from[r]);
        has_end |= std::isfinite(to[r]);
        low[r] = basis.fixed_slope * from[r];
        high[r] = basis.fixed_slope * (from[r] == to[r] ? 1 : to[r]);
      }
      // Most blocks of censored rows lack one end, which then takes no work.
      if (has_start) read_basis(basis, from, {}, at_from);
      if (has_end) read_basis(basis, to, is_exact, at_to);
      part.sums[0] = {{at_from, has_start ? size : 0}, first_[stratum]};
      part.sums[1] = {{at_to, has_end ? size : 0}, first_[stratum]};
      part.sums[2] = predictor;
      part.sums[0].add_value(theta.data(), low);
      part.sums[1].add_value(theta.data(), high);

      for (int r = 0; r < kBlockRows; ++r) {
        Jet<order> term;
        if (r < count)
          term = smooth_term<order>(law_, kind_, eta[r], from[r], to[r], low[r], high[r]);
        for (int e = 0; e < term.kSize; ++e) part.terms[e][r] = (m == 0 ? 1 : -1) * term.entries[e];
      }
      if (own == 1) continue;

      block.unseen = &unseen;
      std::ranges::copy(part.sums, unseen.sums);
      for (int r = 0; r < kBlockRows; ++r) {
        // An outcome with no chance adds nothing, and its derivatives may overflow.
        const double share = 1 - (own + (1 - own) * std::exp(part.terms[0][r]));
        Jet<order> term;
        if (r < count && share > 0) {
          block.unseen_share[r] = share;
          const double start = std::isfinite(to[r]) ? to[r] : -kInfinity;
          const double stop = std::isfinite(from[r]) ? from[r] : kInfinity;
          term = smooth_term<order>(law_, kind_, eta[r], start, stop, high[r], low[r]);
        }
        for (int e = 0; e < term.kSize; ++e) unseen.terms[kSwapped[e]][r] = term.entries[e];
      }
    }
    visit(block);
  }
}

SmoothEvaluation SmoothLikelihood::evaluate(const Doubles& theta, double own,
                                            Monitor& monitor) const {
  const int total = first_.back();
  SmoothEvaluation result{0, Doubles(total), Matrix<double>(total, total)};
  Matrix<double>& information = result.information;
  for_each_block<2>(theta, own, monitor, [&](const RowBlock& block) {
    for (int e = 0; block.unseen && e < Jet<2>::kSize; ++e) {
      block.mix(block.parts[0].terms[e], block.unseen->terms[e]);
    }
    for (const BlockPart& part : block.parts) {
      result.value += column_product(block.weights, part.terms[0]);
      for (int a = 0; a < 3; ++a) {
        part.sums[a].pull_back(block.weighted(part.by(a)), result.gradient.data(), total);
      }
      // The lower triangle. The coefficients are in variable 2, and the others in 0 and 1.
      const auto& [low, high, eta] = part.sums;
      const Column by_eta = block.weighted(part.by(2, 2), -1);
      for (int j = 0; j < length(eta.factors); ++j) {
        Column cross{};
        add_columns_product(cross, by_eta, eta.factors[j]);
        eta.pull_back(cross, information[j], j + 1);
      }
      const int size = std::max(length(low.factors), length(high.factors));
      for (int a = 0; a < 3; ++a) {
        if (part.sums[a].factors.empty()) continue;
        const Column by_low = block.weighted(part.by(0, a), -1);
        const Column by_high = block.weighted(part.by(1, a), -1);
        for (int k = 0; k < size; ++k) {
          Column cross{};
          if (!low.factors.empty()) add_columns_product(cross, by_low, low.factors[k]);
          if (!high.factors.empty()) add_columns_product(cross, by_high, high.factors[k]);
          part.sums[a].pull_back(cross, information[low.first + k], low.first + k + 1);
        }
      }
    }
  });
  for (int j = 0; j < total; ++j) {
    for (int k = 0; k < j; ++k) information[k][j] = information[j][k];
  }
  return result;
}

Matrix<double> SmoothLikelihood::by_row(const Doubles& theta, Monitor& monitor) const {
  const int p = rows_.design.columns;
  Matrix<double> result(rows_.places.rows, 1 + p + widest_);
  for_each_block<2>(theta, 1, monitor, [&](const RowBlock& block) {
    for (const BlockPart& part : block.parts) {
      for (int r = 0; r < length(block.rows); ++r) {
        double* row = result[block.rows[r]];
        row[0] += part.terms[0][r];
        for (int a = 0; a < 3; ++a) {
          double* score = row + 1 + (a == 2 ? 0 : p);
          for (const Column& factor : part.sums[a].factors) *score++ += part.by(a)[r] * factor[r];
        }
      }
    }
  });
  return result;
}

Doubles SmoothLikelihood::adjustment(const Doubles& theta, const Matrix<double>& covariance,
                                     double own, Monitor& monitor) const {
  const int total = first_.back();
  require(covariance.rows == total && covariance.columns == total, "the covariance is misshapen");
  Doubles result(total);
  for_each_block<3>(theta, own, monitor, [&](const RowBlock& block) {
    // Number the variables of all the parts in turn, and find the covariance of each two.
    const int variables = 3 * length(block.parts);
    const auto sum = [&](int v) -> const ParameterSum& { return block.parts[v / 3].sums[v % 3]; };
    std::vector<Column> shared(variables * variables);
    for (int v = 0; v < variables; ++v) {
      for (int w = 0; w <= v; ++w) {
        for (int k = 0; k < length(sum(v).factors); ++k) {
          Column with_parameter{};
          sum(w).add_value(covariance[sum(v).first + k], with_parameter);
          add_columns_product(shared[v * variables + w], sum(v).factors[k], with_parameter);
        }
        shared[w * variables + v] = shared[v * variables + w];
      }
    }

    // H V g + T:V / 2, by each variable of part m.
    const auto pulls = [&](std::span<const BlockPart> parts, int m) {
      Column moved[3] = {};  // V g, in the part's variables.
      for (int a = 0; a < 3; ++a) {
        for (int w = 0; w < variables; ++w) {
          add_columns_product(moved[a], shared[(3 * m + a) * variables + w],
                              parts[w / 3].by(w % 3));
        }
      }
      std::array<Column, 3> found{};
      for (int c = 0; c < 3; ++c) {
        if (parts[m].sums[c].factors.empty()) continue;
        Column skew{};
        for (int a = 0; a < 3; ++a) {
          add_columns_product(found[c], parts[m].by(a, c), moved[a]);
          for (int b = 0; b < 3; ++b) {
            add_columns_product(skew, parts[m].by(a, b, c),
                                shared[(3 * m + a) * variables + 3 * m + b]);
          }
        }
        add_column(found[c], 0.5, skew);
      }
      return found;
    };
    for (int m = 0; m < length(block.parts); ++m) {
      std::array<Column, 3> pull = pulls(block.parts, m);
      if (block.unseen) {
        const std::array<Column, 3> other = pulls({block.unseen, 1}, 0);
        for (int c = 0; c < 3; ++c) block.mix(pull[c], other[c]);
      }
      for (int c = 0; c < 3; ++c) {
        block.parts[m].sums[c].pull_back(block.weighted(pull[c], -1), result.data(), total);
      }
    }
  });
  return result;
}

}  // namespace lr
