// SPDX-License-Identifier: GPL-3.0-or-later
// PMT's own conversions go through Python for each value, and cost more than NOMP itself.
#include <gnuradio/fddcsi/backlog.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>

#include <utility>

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

/// Otherwise GNU Radio makes and destroys a Python thread state for each call of a handler, which
/// maps and unmaps memory. The state is never freed, since that would need the GIL at thread exit.
void keep_thread_state()
{
    thread_local bool kept = false;
    if (!std::exchange(kept, true))
        py::gil_scoped_acquire().inc_ref();
}

/// Between PMTs and the Python values that python/fddcsi/pdu.py describes.
class Converter
{
public:
    explicit Converter(py::type device_time)
        : d_device_time(std::move(device_time)),
          d_numpy_scalar(py::module::import("numpy").attr("generic"))
    {
    }

    pmt::pmt_t to_pmt(const py::handle& value) const
    {
        if (py::isinstance<py::float_>(value))
            return pmt::from_double(value.cast<double>());
        if (py::isinstance<py::bool_>(value))
            return pmt::from_bool(value.cast<bool>());
        if (py::isinstance<py::int_>(value))
            return pmt::from_long(checked<long>(value));
        if (py::isinstance<py::array>(value))
            return to_vector(py::reinterpret_borrow<py::array>(value));
        if (py::isinstance<py::str>(value))
            return pmt::intern(value.cast<std::string>());
        if (py::isinstance<py::bytes>(value)) {
            const auto bytes = value.cast<std::string>();
            return pmt::init_u8vector(bytes.size(),
                                      reinterpret_cast<const std::uint8_t*>(bytes.data()));
        }
        if (py::isinstance<py::dict>(value))
            return to_dict(py::reinterpret_borrow<py::dict>(value));
        if (py::isinstance(value, d_device_time))
            return pmt::make_tuple(pmt::from_uint64(checked<std::uint64_t>(value.attr("seconds"))),
                                   pmt::from_double(checked<double>(value.attr("fraction"))));
        if (py::isinstance<pmt::pmt_base>(value))
            return value.cast<pmt::pmt_t>();
        if (py::isinstance(value, d_numpy_scalar))
            if (const auto plain = value.attr("item")(); !py::isinstance(plain, d_numpy_scalar))
                return to_pmt(plain);
        throw py::type_error("a " + type_name(value) + " cannot go into a PDU");
    }

    py::object from_pmt(const pmt::pmt_t& value) const
    {
        if (pmt::is_real(value))
            return py::float_(pmt::to_double(value));
        if (pmt::is_integer(value))
            return py::int_(pmt::to_long(value));
        if (pmt::is_uint64(value))
            return py::int_(pmt::to_uint64(value));
        if (pmt::is_bool(value))
            return py::bool_(pmt::to_bool(value));
        if (pmt::is_symbol(value))
            return py::str(pmt::symbol_to_string(value));
        if (pmt::is_u8vector(value))
            return to_array(value).attr("tobytes")();
        if (pmt::is_c32vector(value) || pmt::is_f64vector(value) || pmt::is_s64vector(value))
            return to_array(value);
        if (pmt::is_tuple(value) && pmt::length(value) == 2) {
            const auto seconds = pmt::tuple_ref(value, 0), fraction = pmt::tuple_ref(value, 1);
            if (pmt::is_uint64(seconds) && pmt::is_real(fraction))
                return d_device_time(pmt::to_uint64(seconds), pmt::to_double(fraction));
        }
        return py::cast(value);
    }

    py::dict read_dict(pmt::pmt_t entries) const
    {
        py::dict meta;
        for (; !pmt::is_null(entries); entries = pmt::cdr(entries)) {
            const auto entry = pmt::is_pair(entries) ? pmt::car(entries) : pmt::PMT_NIL;
            if (!pmt::is_pair(entry) || !pmt::is_symbol(pmt::car(entry)))
                throw py::value_error("metadata must be a dict whose keys are symbols");
            meta[from_pmt(pmt::car(entry))] = from_pmt(pmt::cdr(entry));
        }
        return meta;
    }

    pmt::pmt_t join(const py::dict& meta, const py::handle& data) const
    {
        return pmt::cons(to_dict(meta), to_pmt(data));
    }

    py::tuple split(const pmt::pmt_t& message, std::size_t max_values) const
    {
        if (!pmt::is_pair(message) || !pmt::is_uniform_vector(pmt::cdr(message)))
            throw py::value_error("not a PDU: expected a pair of a dict and a uniform vector");
        if (pmt::length(pmt::cdr(message)) > max_values)
            throw py::value_error("a PDU may hold at most " + std::to_string(max_values) +
                                  " values");
        return py::make_tuple(read_dict(pmt::car(message)), to_array(pmt::cdr(message)));
    }

private:
    static std::string type_name(const py::handle& value)
    {
        return py::type::of(value).attr("__name__").cast<std::string>();
    }

    template <typename Number>
    static Number checked(const py::handle& value)
    {
        try {
            return value.cast<Number>();
        } catch (const py::cast_error&) {
            throw py::value_error("a PDU cannot hold " + py::repr(value).cast<std::string>());
        }
    }

    pmt::pmt_t to_dict(const py::dict& values) const
    {
        auto entries = pmt::make_dict();
        for (const auto& [key, value] : values) {
            if (!py::isinstance<py::str>(key))
                throw py::type_error("a PDU's keys are strings, not " + type_name(key));
            entries = pmt::acons(to_pmt(key), to_pmt(value), entries);
        }
        return entries;
    }

    py::object d_device_time, d_numpy_scalar;
};

} // namespace

PYBIND11_MODULE(_messaging, module)
{
    py::module::import("gnuradio.gr");
    const auto message = py::arg("message").none(false);
    py::class_<Converter>(module, "Converter")
        .def(py::init<py::type>())
        .def("to_pmt", &Converter::to_pmt)
        .def("from_pmt", &Converter::from_pmt, message)
        .def("read_dict", &Converter::read_dict, message)
        .def("join", &Converter::join)
        .def("split", &Converter::split, message, py::arg("max_values"));
    module.def("keep_thread_state", keep_thread_state);
    module.def("subscriber_backlog", gr::fddcsi::subscriber_backlog);
}
