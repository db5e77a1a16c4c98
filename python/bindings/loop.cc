// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/doppler_filter.h>
#include <gnuradio/fddcsi/gain_coder.h>
#include <gnuradio/fddcsi/terms.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace gr::fddcsi::loop;

namespace
{

template <typename T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using HeaderFields = std::tuple<int, int, int, bool>;
using ShapeFields = std::tuple<int, std::vector<int>, int, int>;
using ExtraFields = std::tuple<std::vector<int>, int, std::vector<int>>;
constexpr py::ssize_t memory_columns = sizeof(TermMemory) / sizeof(double);

template <typename T>
const T* sized(const Array<T>& values, py::ssize_t size)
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

void bind_terms(py::module_& module)
{
    py::class_<TermLayout, std::shared_ptr<TermLayout>>(module, "TermLayout")
        .def(py::init([](const Array<std::uint8_t>& mask, const Array<float>& tone_ramp,
                         const Array<int>& polarisation, const std::vector<bool>& sloped,
                         const Array<double>& across) {
            const py::ssize_t antennas = polarisation.size();
            TermLayout layout{to_vector(mask, mask.size()),
                              to_vector(tone_ramp, mask.size()),
                              to_vector(polarisation, antennas),
                              {}};
            const double* row = sized(across, sloped.size() * antennas);
            for (const bool each : sloped) {
                layout.kinds.push_back({each, {row, row + antennas}});
                row += antennas;
            }
            return layout;
        }));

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
                         const Array<Complex>& whitening, const Array<double>& weight,
                         const std::optional<Array<Complex>>& reference, std::vector<Guide> guides) {
            const py::ssize_t size = terms.size();
            for (const auto& [path, worth] : guides)
                if (path < 0 || path >= terms.paths())
                    throw std::invalid_argument("a guide is not one of the paths");
            const TimingGoal goal{sized(whitening, size * size), sized(weight, size),
                                  reference ? sized(*reference, size) : nullptr, std::move(guides)};
            Array<Complex> coordinates(size);
            const Sample* source = sized(channel, cells(terms));
            Complex* target = coordinates.mutable_data();
            const Alignment found = unlocked([&] { return terms.align(source, goal, target); });
            return py::make_tuple(coordinates, found.timing, found.energy);
        });

    module.def("back_project", [](const Array<Sample>& weights, const Array<Sample>& received,
                                  const Array<std::int64_t>& tones, py::ssize_t subcarriers) {
        const py::ssize_t pilots = tones.size(), antennas = weights.shape(1);
        const std::int64_t* rows = tones.data();
        if (std::any_of(rows, rows + pilots,
                        [&](auto row) { return row < 0 || row >= subcarriers; }))
            throw std::invalid_argument("the pilots must lie in the band");
        Array<Sample> channel({subcarriers, antennas});
        const Sample *sent = sized(weights, pilots * antennas), *heard = sized(received, pilots);
        Sample* target = channel.mutable_data();
        unlocked([&] {
            std::fill_n(target, subcarriers * antennas, 0);
            back_project(sent, heard, rows, pilots, antennas, target);
        });
        return channel;
    });
}

std::vector<TermMemory> to_memory(const Array<double>& rows)
{
    std::vector<TermMemory> memory(rows.shape(0));
    std::copy_n(sized(rows, memory.size() * memory_columns), rows.size(),
                reinterpret_cast<double*>(memory.data()));
    return memory;
}

Array<double> to_rows(const std::vector<TermMemory>& memory)
{
    return Array<double>({py::ssize_t(memory.size()), memory_columns},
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
    module.attr("MEMORY_COLUMNS") = memory_columns;
    module.def("amplitude", amplitude);
    module.def("nearest_level", nearest_level);
    module.def("expected_values", [](const Array<double>& rows, bool averaged) {
        const std::vector<TermMemory> memory = to_memory(rows);
        Array<Complex> values(memory.size());
        std::transform(memory.begin(), memory.end(), values.mutable_data(),
                       [&](const TermMemory& term) { return expected_value(term, averaged); });
        return values;
    });
    module.def("encode_report", [](const ShapeFields& shape, const HeaderFields& before,
                                   const HeaderFields& fields, const ExtraFields& extras,
                                   const Array<Complex>& values, const Array<double>& rows) {
        std::vector<TermMemory> memory = to_memory(rows);
        ReportHeader header = from_fields<ReportHeader>(fields);
        const auto bytes =
            encode_report(from_fields<ReportShape>(shape), from_fields<ReportHeader>(before), header,
                          from_fields<ReportExtras>(extras), sized(values, memory.size()), memory);
        return py::make_tuple(py::bytes(reinterpret_cast<const char*>(bytes.data()), bytes.size()),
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
        .def("spectra", &spectra_of)
        .def("add",
             [](DopplerFilter& self, std::int64_t tick, const Array<Sample>& values,
                const Array<Sample>& slopes, const Array<float>& noise,
                const std::optional<Array<float>>& hint) {
                 const py::ssize_t size = self.coordinates();
                 Observation observation{tick, to_vector(values, size), to_vector(slopes, size),
                                         to_vector(noise, size)};
                 const float* spectra = hint ? sized(*hint, size * DopplerFilter::bins) : nullptr;
                 const Innovation found =
                     unlocked([&] { return self.add(std::move(observation), spectra); });
                 return py::make_tuple(found.error, found.variance, found.held, found.noise);
             })
        .def("predict", [](const DopplerFilter& self, double tick, int centre) {
            Array<Complex> means(self.coordinates());
            const double variance = self.predict(tick, centre, means.mutable_data());
            return py::make_tuple(means, variance);
        });
    module.def("tune", [](int index, double value) { tuning[index] = value; });
}

} // namespace

PYBIND11_MODULE(_loop, module)
{
    bind_terms(module);
    bind_reports(module);
    bind_filter(module);
}
