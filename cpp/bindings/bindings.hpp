// Conversions and interruption shared by the bindings. Arrays are copied on the way in, so the
// kernels never see memory that Python could change or free.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include "common/monitor.hpp"

namespace py = pybind11;

namespace pybind11::detail {

template <class T>
using InputArray = array_t<T, array::c_style | array::forcecast>;

// A NumPy array that takes over the vector's memory.
template <class T>
handle adopt(std::vector<T> values, std::vector<ssize_t> shape) {
  auto* owned = new std::vector<T>(std::move(values));
  const capsule owner(owned, [](void* p) { delete static_cast<std::vector<T>*>(p); });
  return array_t<T>(std::move(shape), owned->data(), owner).release();
}

template <class T>
struct type_caster<std::vector<T>, std::enable_if_t<std::is_arithmetic_v<T>>> {
  PYBIND11_TYPE_CASTER(std::vector<T>, const_name("numpy.ndarray"));
  bool load(handle source, bool) {
    const auto input = InputArray<T>::ensure(source);
    if (!input || input.ndim() != 1 || input.size() > (1 << 29)) return false;
    value.assign(input.data(), input.data() + input.size());
    return true;
  }
  static handle cast(std::vector<T> values, return_value_policy, handle) {
    const auto size = static_cast<ssize_t>(values.size());
    return adopt(std::move(values), {size});
  }
};

template <class T>
struct type_caster<lr::Matrix<T>> {
  PYBIND11_TYPE_CASTER(lr::Matrix<T>, const_name("numpy.ndarray"));
  bool load(handle source, bool) {
    const auto input = InputArray<T>::ensure(source);
    if (!input || input.ndim() != 2 || std::max(input.shape(0), input.shape(1)) > (1 << 29)) {
      return false;
    }
    value.rows = static_cast<int>(input.shape(0));
    value.columns = static_cast<int>(input.shape(1));
    value.data.assign(input.data(), input.data() + input.size());
    return true;
  }
  static handle cast(lr::Matrix<T> matrix, return_value_policy, handle) {
    return adopt(std::move(matrix.data), {matrix.rows, matrix.columns});
  }
};

}  // namespace pybind11::detail

namespace lr {

// Runs body(monitor) without the GIL. The monitor raises KeyboardInterrupt, and reports the work
// done to `progress` unless that is None.
template <class Body>
auto monitored(const py::object& progress, Body body) {
  Monitor monitor([&progress](std::int64_t done) {
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (!progress.is_none()) progress(done);
  });
  const py::gil_scoped_release release;
  return body(monitor);
}

// pybind11 holds objects by pointers to non-const, and lets None through as a null one.
template <class T>
std::shared_ptr<T> held(std::shared_ptr<const T> pointer) {
  return std::const_pointer_cast<T>(std::move(pointer));
}

template <class T>
std::shared_ptr<T> given(std::shared_ptr<T> pointer) {
  require(pointer != nullptr, "an argument is None");
  return pointer;
}

void bind_orders(py::module_& module);
void bind_statistics(py::module_& module);
void bind_rankings(py::module_& module);
void bind_survival(py::module_& module);
void bind_curves(py::module_& module);
void bind_mixtures(py::module_& module);
void bind_partial(py::module_& module);
void bind_smooth(py::module_& module);
void bind_permutations(py::module_& module);

}  // namespace lr
