#include "bindings/bindings.hpp"
#include "survival/curve_profile.hpp"
#include "survival/solver.hpp"

namespace lr {

void bind_curves(py::module_& module) {
  py::class_<CurveProfile>(module, "CurveProfile")
      .def(py::init<Problem, Doubles, int>())
      .def("limit", [](const CurveProfile& profile, int node, bool greatest, const Doubles& shares,
                       const Doubles& roots) {
        return monitored(py::none(), [&](Monitor& m) {
          return profile.limit(node, greatest, {shares, roots}, m);
        });
      });

  module.def("maximise_from", [](const Problem& problem, const Doubles& start, int em_steps,
                                 double tolerance, int iterations) {
    Fit fit = monitored(py::none(), [&](Monitor& m) {
      return maximise_from(problem, start, em_steps, tolerance, iterations, m);
    });
    return py::make_tuple(std::move(fit.at.baseline), fit.log_likelihood, fit.kkt_gap,
                          fit.iterations);
  });
  module.def("refit",
             [](const Problem& problem, const Doubles& start, double tolerance, int iterations) {
               require(length(start) == problem.nodes(), "the start needs a value for each node");
               Fit fit = monitored(py::none(), [&](Monitor& m) {
                 return refit_newton(problem, start, tolerance, iterations, m);
               });
               return py::make_tuple(std::move(fit.at.baseline), fit.kkt_gap);
             });
  module.def("solve_information",
             [](const Problem& problem, const Doubles& baseline, const Doubles& right_side) {
               return monitored(py::none(), [&](Monitor& m) {
                 return solve_information(problem, {baseline, {}}, right_side, m);
               });
             });
}

}  // namespace lr
