#include "survival/smooth.hpp"

#include "bindings/bindings.hpp"

namespace lr {

// Every call is one pass over the rows. The solver around them is in Python.
void bind_smooth(py::module_& module) {
  py::class_<SmoothLikelihood>(module, "SmoothLikelihood")
      .def(py::init([](Law law, int kind, const py::list& bases, Matrix<double> places, Ints strata,
                       Doubles weights, Doubles offset, Matrix<double> design) {
        std::vector<CurveBasis> read;
        for (const py::handle item : bases) {
          const auto basis = item.cast<py::tuple>();
          read.push_back(
              {basis[0].cast<Doubles>(), basis[1].cast<Matrix<double>>(), basis[2].cast<double>()});
        }
        return SmoothLikelihood(law, static_cast<CurveKind>(kind), std::move(read),
                                {std::move(places), std::move(strata), std::move(weights),
                                 std::move(offset), std::move(design)});
      }))
      .def(
          "evaluate",
          [](const SmoothLikelihood& self, const Doubles& theta, double own) {
            SmoothEvaluation found = monitored(
                py::none(), [&](Monitor& monitor) { return self.evaluate(theta, own, monitor); });
            return py::make_tuple(found.value, std::move(found.gradient),
                                  std::move(found.information));
          },
          py::arg("theta"), py::arg("own") = 1.0)
      .def("by_row",
           [](const SmoothLikelihood& self, const Doubles& theta) {
             return monitored(py::none(),
                              [&](Monitor& monitor) { return self.by_row(theta, monitor); });
           })
      .def(
          "adjustment",
          [](const SmoothLikelihood& self, const Doubles& theta, const Matrix<double>& covariance,
             double own) {
            return monitored(py::none(), [&](Monitor& monitor) {
              return self.adjustment(theta, covariance, own, monitor);
            });
          },
          py::arg("theta"), py::arg("covariance"), py::arg("own") = 1.0);
}

}  // namespace lr
