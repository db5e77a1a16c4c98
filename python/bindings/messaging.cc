// SPDX-License-Identifier: GPL-3.0-or-later
// PMT's own conversions go through Python lists, which is too slow for channel matrices.
#include <gnuradio/fddcsi/backlog.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>

namespace py = pybind11;

namespace
{

template <typename T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <typename T>
pmt::pmt_t copy_in(const py::array& source, pmt::pmt_t (*make)(std::size_t, const T*))
{
    const auto values = source.cast<Array<T>>();
    return make(values.size(), values.data());
}

template <typename T>
py::array copy_out(const pmt::pmt_t& vector)
{
    std::size_t bytes = 0;
    const auto* values = static_cast<const T*>(pmt::uniform_vector_elements(vector, bytes));
    return Array<T>(bytes / sizeof(T), values);
}

pmt::pmt_t to_vector(const py::array& values)
{
    switch (values.dtype().kind()) {
    case 'c':
        return copy_in<std::complex<float>>(values, pmt::init_c32vector);
    case 'f':
        return copy_in<double>(values, pmt::init_f64vector);
    case 'i':
        return copy_in<std::int64_t>(values, pmt::init_s64vector);
    case 'u':
        if (values.itemsize() == 1)
            return copy_in<std::uint8_t>(values, pmt::init_u8vector);
        [[fallthrough]];
    default:
        throw py::type_error("a PDU holds complex, real, signed or byte arrays only");
    }
}

py::array to_array(const pmt::pmt_t& vector)
{
    if (pmt::is_c32vector(vector))
        return copy_out<std::complex<float>>(vector);
    if (pmt::is_f64vector(vector))
        return copy_out<double>(vector);
    if (pmt::is_s64vector(vector))
        return copy_out<std::int64_t>(vector);
    if (pmt::is_u8vector(vector))
        return copy_out<std::uint8_t>(vector);
    throw py::value_error("expected a c32, f64, s64 or u8 vector");
}

} // namespace

PYBIND11_MODULE(_messaging, module)
{
    py::module::import("gnuradio.gr");
    module.def("to_vector", to_vector);
    module.def("to_array", to_array, py::arg("vector").none(false));
    module.def("subscriber_backlog", gr::fddcsi::subscriber_backlog);
}
