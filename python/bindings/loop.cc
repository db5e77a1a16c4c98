// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/doppler_filter.h>
#include <gnuradio/fddcsi/report_writer.h>
#include <gnuradio/fddcsi/terms.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <numeric>

namespace py = pybind11;
using namespace gr::fddcsi::loop;

namespace
{

template <typename T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using HeaderFields = std::tuple<int, int, int, bool>;
using ShapeFields = std::tuple<int, std::vector<int>, int, int>;
using ExtraFields = std::tuple<std::vector<int>, int, std::vector<int>>;
/// Python holds a vector of structs of doubles as a matrix, with a row for each.
template <typename Row>
constexpr py::ssize_t columns = sizeof(Row) / sizeof(double);

template <typename T, int Flags>
const T* sized(const py::array_t<T, Flags>& values, py::ssize_t size)
{
    if (values.size() != size)
        throw std::invalid_argument("an array has " + std::to_string(values.size()) +
                                    " values in place of " + std::to_string(size));
    return values.data();
}

template <typename T>
std::vector<T> to_vector(const Array<T>& values, py::ssize_t size)
{
    return {sized(values, size), values.data() + size};
}

template <typename Row>
const Row* rows_of(const Array<double>& matrix, py::ssize_t count)
{
    return reinterpret_cast<const Row*>(sized(matrix, count * columns<Row>));
}

template <typename Work>
auto unlocked(const Work& work)
{
    const py::gil_scoped_release released;
    return work();
}

py::ssize_t cells(const Terms& terms)
{
    return py::ssize_t(terms.layout().tones()) * terms.layout().antennas();
}

template <typename AnyTerms>
py::tuple aligned(const AnyTerms& terms, const Sample* burst, const Array<Complex>& whitening,
                  const Array<double>& memory, double noise, Search search)
{
    const py::ssize_t size = terms.size();
    const TimingHints hints{sized(whitening, size * size), rows_of<CoordinateMemory>(memory, size),
                            noise, search};
    Array<Complex> coordinates(size);
    Complex* target = coordinates.mutable_data();
    const Alignment found = unlocked([&] { return terms.align(burst, hints, target); });
    return py::make_tuple(coordinates, found.timing, found.energy, found.explained);
}

void bind_terms(py::module_& module)
{
    py::class_<TermLayout, std::shared_ptr<TermLayout>>(module, "TermLayout")
        .def(py::init([](const Array<std::uint8_t>& mask, const Array<float>& tone_ramp,
                         const std::vector<bool>& plane, const std::vector<bool>& sloped,
                         const Array<double>& across) {
            const py::ssize_t antennas = across.shape(1);
            TermLayout layout{to_vector(mask, mask.size()), to_vector(tone_ramp, mask.size()), {}};
            const double* row = sized(across, sloped.size() * antennas);
            for (std::size_t kind = 0; kind < sloped.size(); ++kind, row += antennas)
                layout.kinds.push_back({plane.at(kind), sloped[kind], {row, row + antennas}});
            return layout;
        }));

    py::enum_<Search>(module, "Search")
        .value("NONE", Search::none)
        .value("QUICK", Search::quick)
        .value("THOROUGH", Search::thorough);

    py::class_<Terms>(module, "Terms")
        .def(py::init([](std::shared_ptr<TermLayout> layout, const Array<double>& turns,
                         const Array<double>& turns_per_tone) {
            const py::ssize_t paths = turns.shape(0), size = paths * layout->antennas();
            return Terms(layout, paths, sized(turns, size), sized(turns_per_tone, size));
        }))
        .def("synthesise",
             [](const Terms& terms, const Array<Complex>& gains) {
                 Array<Sample> channel({terms.layout().tones(), terms.layout().antennas()});
                 const Complex* source = sized(gains, terms.size());
                 Sample* target = channel.mutable_data();
                 unlocked([&] { terms.synthesise(source, target); });
                 return channel;
             })
        .def("overlaps",
             [](const Terms& terms, unsigned first) {
                 const py::ssize_t kinds = terms.layout().kinds.size(), size = terms.size();
                 const py::ssize_t rows = std::max<py::ssize_t>(size - first * kinds, 0);
                 Array<Complex> both({py::ssize_t(2), rows, size});
                 Complex* target = both.mutable_data();
                 unlocked([&] {
                     for (py::ssize_t row = 0; row < rows; row += kinds)
                         terms.overlaps(first + row / kinds, target + row * size,
                                        target + (rows + row) * size);
                 });
                 return both;
             })
        .def("align", [](const Terms& terms, const Array<Sample>& channel,
                         const Array<Complex>& whitening, const Array<double>& memory, double noise,
                         Search search) {
            return aligned(terms, sized(channel, cells(terms)), whitening, memory, noise, search);
        });

    py::class_<PilotTerms>(module, "PilotTerms")
        .def(py::init([](std::shared_ptr<TermLayout> layout, const Array<int>& tones,
                         const Array<Sample>& heard) {
            const py::ssize_t kinds = layout->kinds.size(), paths = heard.shape(0) / kinds;
            return PilotTerms(layout, to_vector(tones, tones.size()), paths,
                              sized(heard, paths * kinds * tones.size()));
        }))
        .def("align", [](const PilotTerms& terms, const Array<Sample>& received,
                         const Array<Complex>& whitening, const Array<double>& memory, double noise,
                         Search search) {
            return aligned(terms, sized(received, terms.pilots()), whitening, memory, noise,
                           search);
        });

    module.attr("COORDINATE_COLUMNS") = columns<CoordinateMemory>;
    module.attr("LONGEST_MEAN") = longest_mean;
    module.def("remember_burst", [](py::array_t<double, py::array::c_style> memory,
                                    const Array<Complex>& coordinates, double noise,
                                    double tolerance) {
        const int size = static_cast<int>(coordinates.size());
        sized(memory, size * columns<CoordinateMemory>);
        auto* rows = reinterpret_cast<CoordinateMemory*>(memory.mutable_data());
        const Motion motion = remember_burst(rows, coordinates.data(), size, noise, tolerance);
        return py::make_tuple(motion.steady, motion.rotation, motion.change);
    });
}

std::vector<TermMemory> to_memory(const Array<double>& rows)
{
    const TermMemory* first = rows_of<TermMemory>(rows, rows.shape(0));
    return {first, first + rows.shape(0)};
}

Array<double> to_rows(const std::vector<TermMemory>& memory)
{
    return Array<double>({py::ssize_t(memory.size()), columns<TermMemory>},
                         reinterpret_cast<const double*>(memory.data()));
}

template <typename Struct, typename Fields>
Struct from_fields(const Fields& fields)
{
    return std::apply([](const auto&... each) { return Struct{each...}; }, fields);
}

HeaderFields to_fields(const ReportHeader& header)
{
    return {header.step, header.noise, header.missing, header.averaged};
}

void bind_reports(py::module_& module)
{
    module.attr("TERM_COLUMNS") = columns<TermMemory>;
    module.def("amplitude", amplitude);
    module.def("write_report",
               [](const ShapeFields& shape, const ExtraFields& extras, const Array<Complex>& values,
                  const Array<double>& variances, double detectable, double for_each_weak_path,
                  double unexplained, bool averaged, int most_bytes, const HeaderFields& before,
                  const Array<double>& rows) -> py::object {
                   std::vector<TermMemory> memory = to_memory(rows);
                   ReportHeader header = from_fields<ReportHeader>(before);
                   const Measured measured{sized(values, memory.size()),
                                           sized(variances, memory.size()),
                                           detectable,
                                           for_each_weak_path,
                                           unexplained,
                                           averaged};
                   const auto payload = write_report(from_fields<ReportShape>(shape),
                                                     from_fields<ReportExtras>(extras), measured,
                                                     most_bytes, header, memory);
                   if (!payload)
                       return py::none();
                   return py::make_tuple(py::bytes(std::string(payload->begin(), payload->end())),
                                         to_fields(header), to_rows(memory));
               });
    module.def("decode_report", [](const ShapeFields& shape, const HeaderFields& before,
                                   const std::string& payload, const Array<double>& rows) {
        std::vector<TermMemory> memory = to_memory(rows);
        ReportHeader header;
        ReportExtras extras;
        decode_report(from_fields<ReportShape>(shape), from_fields<ReportHeader>(before),
                      {payload.begin(), payload.end()}, header, extras, memory);
        return py::make_tuple(ExtraFields{extras.found, extras.first_chain_field, extras.chains},
                              to_fields(header), to_rows(memory));
    });
}

/// From the arrays that `state_of` gives.
DopplerFilter make_filter(const std::vector<std::int64_t>& ticks, const Array<Sample>& values,
                          const Array<Sample>& slopes, const Array<float>& noise,
                          const Array<float>& spectra)
{
    const py::ssize_t size = spectra.shape(0), all = ticks.size() * size;
    if (ticks.size() > DopplerFilter::window)
        throw std::invalid_argument("the history is longer than the window");
    std::vector<Observation> history;
    for (const std::int64_t tick : ticks) {
        const auto row = [&](const auto& rows) {
            const auto* first = sized(rows, all) + history.size() * size;
            return std::vector(first, first + size);
        };
        history.push_back({tick, row(values), row(slopes), row(noise)});
    }
    return {int(size), std::move(history), to_vector(spectra, size * DopplerFilter::bins)};
}

Array<float> spectra_of(const DopplerFilter& filter)
{
    return Array<float>({filter.coordinates(), DopplerFilter::bins}, filter.spectra().data());
}

py::tuple state_of(const DopplerFilter& filter)
{
    const py::ssize_t rows = filter.history().size(), size = filter.coordinates();
    Array<Sample> values({rows, size}), slopes({rows, size});
    Array<float> noise({rows, size});
    std::vector<std::int64_t> ticks;
    for (const Observation& each : filter.history()) {
        std::copy_n(each.values.data(), size, values.mutable_data() + ticks.size() * size);
        std::copy_n(each.slopes.data(), size, slopes.mutable_data() + ticks.size() * size);
        std::copy_n(each.noise.data(), size, noise.mutable_data() + ticks.size() * size);
        ticks.push_back(each.tick);
    }
    return py::make_tuple(ticks, values, slopes, noise, spectra_of(filter));
}

void bind_filter(py::module_& module)
{
    py::class_<DopplerFilter> filter(module, "DopplerFilter");
    filter.attr("WINDOW") = DopplerFilter::window;
    filter.attr("BINS") = DopplerFilter::bins;
    filter.attr("TICKS") = DopplerFilter::ticks;
    filter.attr("UNOBSERVED") = DopplerFilter::unobserved;
    filter.def(py::init(&make_filter))
        .def("state", &state_of)
        .def("add",
             [](DopplerFilter& self, std::int64_t tick, const Array<Complex>& values,
                const Array<Complex>& slope, const py::object& noise) {
                 const py::ssize_t size = self.coordinates();
                 const Complex *first = sized(values, size), *matrix = sized(slope, size * size);
                 std::vector<float> variances = py::isinstance<py::float_>(noise)
                                                    ? std::vector(size, noise.cast<float>())
                                                    : to_vector(noise.cast<Array<float>>(), size);
                 const Innovation found = unlocked(
                     [&] { return self.add(observed(tick, first, matrix, std::move(variances))); });
                 return py::make_tuple(found.error, found.variance, found.held, found.noise);
             })
        .def("predict", [](DopplerFilter& self, std::int64_t tick, int centre) {
            const auto& [means, variances, power] = self.predict(tick, centre);
            return py::make_tuple(Array<Complex>(means.size(), means.data()),
                                  std::accumulate(variances.begin(), variances.end(), 0.0), power);
        });
}

} // namespace

PYBIND11_MODULE(_loop, module)
{
    bind_terms(module);
    bind_reports(module);
    bind_filter(module);
}
