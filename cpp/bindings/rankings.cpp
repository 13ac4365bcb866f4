#include "bindings/bindings.hpp"
#include "ranking/simulation.hpp"

namespace lr {
namespace {

std::shared_ptr<Rankings> make_rankings(Law law, Ints starts, Ints first, Ints last, Ints copies,
                                        const py::dict& general, Doubles most_integrated,
                                        Doubles most_closed, int width, Ints row_starts,
                                        Ints columns, Doubles values) {
  RankingsPlan plan;
  plan.starts = std::move(starts);
  plan.first = std::move(first);
  plan.last = std::move(last);
  plan.copies = std::move(copies);
  plan.most_integrated = std::move(most_integrated);
  plan.most_closed = std::move(most_closed);
  for (const auto& [ranking, order] : general) {
    require(py::isinstance<Order>(order), "each general ranking needs an order");
    plan.general[ranking.cast<int>()] = order.cast<std::shared_ptr<Order>>();
  }
  SparseDesign design{width, std::move(row_starts), std::move(columns), std::move(values)};
  return monitored(py::none(), [&](Monitor& m) {
    return std::make_shared<Rankings>(law, std::move(plan), std::move(design), m);
  });
}

}  // namespace

void bind_rankings(py::module_& module) {
  py::class_<Rankings, std::shared_ptr<Rankings>>(module, "Rankings")
      .def(py::init(&make_rankings))
      .def("methods",
           [](const Rankings& rankings) {
             Ints methods(rankings.count());
             for (int r = 0; r < rankings.count(); ++r) methods[r] = int(rankings.method(r));
             return methods;
           })
      .def("exact", [](const Rankings& rankings, const Doubles& coefficients, double fineness,
                       int derivatives, int stride, int threads) {
        require(derivatives >= 0 && derivatives <= 2, "there are at most two derivatives");
        auto sum = monitored(py::none(), [&](Monitor& m) {
          const auto wanted = static_cast<Rankings::Derivatives>(derivatives);
          return rankings.exact(coefficients, fineness, wanted, stride, threads, m);
        });
        return py::make_tuple(std::move(sum.log_likelihood), std::move(sum.score),
                              std::move(sum.information));
      });

  py::class_<Simulation>(module, "Simulation")
      .def(py::init([](std::shared_ptr<Rankings> rankings, int chains, std::uint64_t seed) {
        return Simulation(given(std::move(rankings)), chains, seed);
      }))
      .def("run", [](Simulation& simulation, const Doubles& coefficients, int burn_in, int sweeps,
                     int threads, const py::object& progress) {
        auto run = monitored(progress, [&](Monitor& m) {
          return simulation.run(coefficients, burn_in, sweeps, threads, m);
        });
        return py::make_tuple(std::move(run.scores), std::move(run.unit_scores),
                              std::move(run.informations));
      });
}

}  // namespace lr
