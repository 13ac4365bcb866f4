// Cholesky factorisation of the small matrices of regression coefficients.
#pragma once

#include <cmath>

#include "common/base.hpp"

namespace lr {

// Overwrites the lower triangle of `a` with its factor. False if `a` is not positive definite.
inline bool cholesky(Matrix<double>& a) {
  for (int i = 0; i < a.rows; ++i) {
    for (int j = 0; j <= i; ++j) {
      double sum = a[i][j];
      for (int k = 0; k < j; ++k) sum -= a[i][k] * a[j][k];
      if (i == j && !(sum > 0)) return false;
      a[i][j] = i == j ? std::sqrt(sum) : sum / a[j][j];
    }
  }
  return true;
}

// Solves L z = b in place.
inline void forward_solve(const Matrix<double>& factor, double* b) {
  for (int i = 0; i < factor.rows; ++i) {
    for (int k = 0; k < i; ++k) b[i] -= factor[i][k] * b[k];
    b[i] /= factor[i][i];
  }
}

// Solves L L' x = b in place.
inline void cholesky_solve(const Matrix<double>& factor, double* b) {
  forward_solve(factor, b);
  for (int i = factor.rows - 1; i >= 0; --i) {
    for (int k = i + 1; k < factor.rows; ++k) b[i] -= factor[k][i] * b[k];
    b[i] /= factor[i][i];
  }
}

}  // namespace lr
