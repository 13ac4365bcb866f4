// Newton's step for masses that may not fall below 0.
//
// The step d maximises g'd - d'Hd / 2 subject to mass + d >= 0, where H sums the rows' curvatures
// over each two points. A tiny ridge makes H definite where the masses are not unique.
#pragma once

#include "boxes/membership.hpp"

namespace lr {

struct MassModel {
  const Membership& rows;
  const Doubles& mass;
  Doubles slope;      // By point: g.
  Doubles curvature;  // By row.
};

// The share of its diagonal that is added to H.
inline constexpr double kMassRidge = 1e-11;

// By an active set and a Cholesky factor that follows it (Lawson and Hanson 1974), in
// O(points^3) however H is conditioned. Slopes below `negligible` let no further point in.
Doubles step_by_factor(const MassModel& model, double negligible, Monitor& monitor);

// By projected conjugate gradients (Moré and Toraldo 1991), which form no matrix. They are quick
// where most points have a row of their own, as exact times do. False if the slope has not fallen
// to the share `accuracy` within `products` products with H; the step still gains.
bool step_by_gradients(const MassModel& model, double accuracy, int products, Doubles& step,
                       Monitor& monitor);

}  // namespace lr
