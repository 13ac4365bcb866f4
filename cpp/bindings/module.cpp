#include "bindings/bindings.hpp"

PYBIND11_MODULE(_core, module) {
  module.doc() = "The private C++ kernels of latentrank. _core.pyi lists their signatures.";
  // Translators are tried from the last registered, so subclasses follow their base.
  auto& limit = py::register_exception<lr::LimitError>(module, "LimitError", PyExc_ValueError);
  limit.doc() = "The work asked for is past a stated limit. The message names it, and a way round.";
  auto& states = py::register_exception<lr::StateLimitError>(module, "StateLimitError", limit);
  states.doc() = "A counting table would have more states than the caller allows.";
  auto& block = py::register_exception<lr::BlockLimitError>(module, "BlockLimitError", limit);
  block.doc() = "A general order has more than 1,024 elements in one block.";
  lr::bind_orders(module);
  lr::bind_statistics(module);
  lr::bind_survival(module);
  lr::bind_rankings(module);
  lr::bind_curves(module);
  lr::bind_mixtures(module);
  lr::bind_partial(module);
  lr::bind_smooth(module);
  lr::bind_permutations(module);
}
