#include "bindings/bindings.hpp"

PYBIND11_MODULE(_core, module) {
  module.doc() = "The private C++ kernels of latentrank. _core.pyi lists their signatures.";
  py::register_exception<lr::LimitError>(module, "LimitError", PyExc_ValueError).doc() =
      "The work asked for is past a stated limit. The message names it, and a way round.";
  lr::bind_orders(module);
  lr::bind_statistics(module);
  lr::bind_survival(module);
  lr::bind_permutations(module);
}
