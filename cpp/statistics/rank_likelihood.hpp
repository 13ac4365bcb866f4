// The chance that eta[0] + e[0] < eta[1] + e[1] < ..., for independent errors e of a given law.
#pragma once

#include "common/laws.hpp"
#include "common/monitor.hpp"

namespace lr {

struct RankLikelihood {
  double log_value;
  Doubles gradient;  // By eta, if asked for.
};

// Doubling `refinement` halves the panels and doubles the bands, which shows the error.
RankLikelihood rank_likelihood(const Doubles& eta, Law law, int refinement, bool with_gradient,
                               Monitor& monitor);

}  // namespace lr
