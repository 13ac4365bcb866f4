#include "bindings/bindings.hpp"
#include "statistics/rank_statistics.hpp"

namespace lr {
namespace {

// A statistic that calls function(y, x) in Python. Threads copy the statistic without the GIL, so
// the function is shared by a pointer that takes the GIL to let go of it.
Statistic python_statistic(int n, int width, py::function function) {
  require(width > 0, "width must be positive");
  const std::shared_ptr<py::function> shared(new py::function(std::move(function)), [](auto* p) {
    const py::gil_scoped_acquire gil;
    delete p;
  });
  return {
      n, width, [=](Monitor&) {
        return [=](Scores y, Scores x, double* out) {
          const py::gil_scoped_acquire gil;
          const auto values =
              (*shared)(Doubles(y.begin(), y.end()), Doubles(x.begin(), x.end())).cast<Doubles>();
          require(length(values) == width, "the statistic returned the wrong number of values");
          std::copy(values.begin(), values.end(), out);
        };
      }};
}

}  // namespace

void bind_statistics(py::module_& module) {
  py::class_<Statistic>(module, "Statistic");
  module.def("linear_statistic", &linear_statistic);
  module.def("group_statistic", &group_statistic);
  module.def("kendall_statistic", &kendall_statistic);
  module.def("increasing_subsequence_statistic", &increasing_subsequence_statistic);
  module.def("cox_statistic", &cox_statistic);
  module.def("python_statistic", &python_statistic);

  module.def("evaluate", [](const Statistic& statistic, const Doubles& y, const Doubles& x) {
    require(length(y) == statistic.size && x.size() == y.size(), "sizes differ");
    Doubles out(statistic.width);
    monitored(py::none(), [&](Monitor& m) { statistic.open(m)(y, x, out.data()); });
    return out;
  });
  module.def("run_draws", [](std::shared_ptr<Sampler> y_sampler, Doubles y_scores,
                             std::shared_ptr<Sampler> x_sampler, Doubles x_scores,
                             const Statistic* statistic, bool keep_ranks, int draws,
                             std::uint64_t seed, int threads, const py::object& progress) {
    Run run = monitored(progress, [&](Monitor& m) {
      return run_draws({y_sampler, std::move(y_scores)}, {x_sampler, std::move(x_scores)},
                       statistic, keep_ranks, draws, seed, threads, m);
    });
    using namespace py::literals;
    static constexpr const char* kBurnIn[] = {"none", "bracketed", "coupled", "failed"};
    return py::dict("streams"_a = run.streams, "chains"_a = run.chains,
                    "values"_a = std::move(run.values), "ranks"_a = std::move(run.ranks),
                    "log_weights"_a = std::move(run.log_weights), "mean_y"_a = run.mean_y,
                    "mean_x"_a = run.mean_x, "burn_in"_a = kBurnIn[static_cast<int>(run.burn_in)],
                    "burn_in_sweeps"_a = run.burn_in_sweeps);
  });
  module.def("all_permutations", [](const Statistic& statistic, const Doubles& y, const Doubles& x,
                                    const Ints& blocks, int count, const py::object& progress) {
    return monitored(
        progress, [&](Monitor& m) { return all_permutations(statistic, y, x, blocks, count, m); });
  });
  module.def("linear_null", [](const Ints& scores, const Ints& values, const Ints& counts) {
    return monitored(py::none(),
                     [&](Monitor& m) { return linear_null(scores, values, counts, m); });
  });
}

}  // namespace lr
