#include "bindings/bindings.hpp"
#include "bindings/python_design.hpp"
#include "survival/solver.hpp"
#include "survival/wide_profile.hpp"

namespace lr {
namespace {

py::tuple unpack(Fit fit) {
  return py::make_tuple(std::move(fit.at.baseline), fit.at.beta, fit.log_likelihood, fit.kkt_gap,
                        fit.iterations, fit.drift);
}

// `law` is null where Python gave None.
Problem make_problem(const Law* law, Scale scale, const Ints& strata, const Ints& low,
                     const Ints& high, const Doubles& weight, const Matrix<double>& x,
                     const Doubles& offset) {
  const std::optional<Law> given_law = law ? std::optional(*law) : std::nullopt;
  const py::gil_scoped_release release;
  return Problem(given_law, scale, strata, low, high, weight, x, offset);
}

// The same with an object that gives the products of the design.
Problem make_wide_problem(Law law, Scale scale, const Ints& strata, const Ints& low,
                          const Ints& high, const Doubles& weight, const py::object& products,
                          const Doubles& offset) {
  const auto design = std::make_shared<const PythonDesign>(products);
  const py::gil_scoped_release release;
  return Problem(law, scale, strata, low, high, weight, {}, offset, design);
}

}  // namespace

void bind_survival(py::module_& module) {
  py::enum_<Law>(module, "Law")
      .value("extreme", Law::kExtreme)
      .value("logistic", Law::kLogistic)
      .value("normal", Law::kNormal)
      .value("laplace", Law::kLaplace);
  py::enum_<Scale>(module, "Scale")
      .value("link", Scale::kLink)
      .value("hazard", Scale::kHazard)
      .value("probability", Scale::kProbability);

  py::class_<Problem>(module, "Problem")
      .def(py::init(&make_problem))
      .def_static("wide", &make_wide_problem)
      .def(
          "newton",
          [](const Problem& problem, double tolerance, int iterations, const py::object& progress) {
            return unpack(monitored(progress, [&](Monitor& m) {
              return fit_newton(problem, tolerance, iterations, m);
            }));
          })
      .def("classical",
           [](const Problem& problem, bool em, bool icm, double tolerance, int iterations,
              const py::object& progress) {
             return unpack(monitored(progress, [&](Monitor& m) {
               return fit_classical(problem, em, icm, tolerance, iterations, m);
             }));
           })
      .def("assess",
           [](const Problem& problem, const Doubles& baseline, const Doubles& beta) {
             return monitored(py::none(), [&](Monitor& m) {
               const Parameters at{baseline, beta};
               Derivatives derivatives;
               evaluate(problem, at, derivatives, m);
               return std::pair(derivatives.value, kkt_gap(problem, at, derivatives));
             });
           })
      .def("profile",
           [](const Problem& problem, const Doubles& baseline, const Doubles& beta, bool scores) {
             Profile result = monitored(py::none(), [&](Monitor& m) {
               if (problem.wide) return wide_profile(problem, {baseline, beta}, scores, m);
               return profile(problem, {baseline, beta}, scores, m);
             });
             return py::make_tuple(std::move(result.information), std::move(result.scores));
           })
      .def("variances", [](const Problem& problem, const Doubles& baseline, const Ints& nodes,
                           const py::object& progress) {
        return monitored(progress, [&](Monitor& m) {
          return baseline_variances(problem, {baseline, {}}, nodes, m);
        });
      });

  module.def("closed_range", &closed_range);
  module.def("hazard_rank_sampler", [](Doubles low, Doubles high, Doubles risk, Ints strata) {
    return held(hazard_rank_sampler(low, high, risk, strata));
  });
}

}  // namespace lr
