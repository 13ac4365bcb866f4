#include "bindings/bindings.hpp"
#include "boxes/box_mixture.hpp"

namespace lr {
namespace {

py::tuple solve_mixture(const BoxMixture& mixture, const Masses& start,
                        const std::optional<Pull>& pull, double tolerance, int iterations,
                        const py::object& progress) {
  MixtureFit fit = monitored(
      progress, [&](Monitor& m) { return mixture.solve(start, pull, tolerance, iterations, m); });
  return py::make_tuple(std::move(fit.support.points), std::move(fit.support.mass),
                        fit.log_likelihood, fit.kkt_gap, fit.iterations, fit.pulled,
                        std::move(fit.level));
}

Membership unit_membership(const Matrix<int>& boxes, const Ints& x, const Ints& y) {
  return {read_boxes(boxes), Doubles(boxes.rows, 1), read_points(x, y)};
}

}  // namespace

void bind_mixtures(py::module_& module) {
  py::class_<BoxMixture, std::shared_ptr<BoxMixture>>(module, "BoxMixture")
      .def_property_readonly("candidates", &BoxMixture::candidates)
      .def("regions",
           [](const BoxMixture& mixture, const Ints& points) {
             return monitored(py::none(), [&](Monitor& m) { return mixture.regions(points, m); });
           })
      .def("maximise",
           [](const BoxMixture& mixture, double tolerance, int iterations,
              const py::object& progress) {
             return solve_mixture(mixture, {}, std::nullopt, tolerance, iterations, progress);
           })
      .def("pull", [](const BoxMixture& mixture, const Ints& points, const Doubles& mass,
                      const Matrix<int>& box, bool inside, double weight, double tolerance,
                      int iterations) {
        require(box.rows == 1, "a pull has one box");
        const Pull pull{read_boxes(box)[0], inside, weight};
        return solve_mixture(mixture, {points, mass}, pull, tolerance, iterations, py::none());
      });

  module.def("box_mixture", [](const Matrix<int>& boxes, const Doubles& weights, int most) {
    return monitored(py::none(), [&](Monitor& m) {
      return std::make_shared<BoxMixture>(read_boxes(boxes), weights, most, m);
    });
  });
  module.def("box_sums",
             [](const Matrix<int>& boxes, const Ints& x, const Ints& y, const Doubles& values) {
               require(values.size() == x.size(), "each point needs a value");
               return monitored(py::none(), [&](Monitor&) {
                 return unit_membership(boxes, x, y).box_sums(values);
               });
             });
  module.def("shared_boxes", [](const Matrix<int>& boxes, const Ints& x, const Ints& y) {
    return monitored(py::none(), [&](Monitor& m) {
      const Membership rows = unit_membership(boxes, x, y);
      return rows.pair_sums(Doubles(rows.rows(), 1), m);
    });
  });
}

}  // namespace lr
