// SPDX-License-Identifier: GPL-3.0-or-later
#include "loop/regression.h"

#include "model/simd.h"

namespace gr::fddcsi::loop
{
namespace
{

using Sample = std::complex<float>;
constexpr int window = DopplerFilter::window, bins = DopplerFilter::bins,
              ticks = DopplerFilter::ticks;
using Phasors = std::array<Sample, bins>;

// Radians rms by which a ray's phase bends away in one period, times the periods squared. It is
// that of a user who moves 0.4 wavelengths a period and turns by half a degree in it.
constexpr double drift = 0.009;
constexpr float noise_floor = 3e-5f; // of a coordinate's power: single precision needs this much
constexpr float most_growth = 30;    // of a bin in one step

constexpr int at(int row, int column)
{
    return row * (row + 1) / 2 + column;
}

/// exp(j2π ν lag) for each bin.
Phasors bin_phasors(std::int64_t lag, int centre)
{
    constexpr double turn = 6.283185307179586;
    static const auto whole_periods = [] {
        std::array<Phasors, bins> table;
        for (int periods = 0; periods < bins; ++periods)
            for (int bin = 0; bin < bins; ++bin)
                table[periods][bin] = std::polar(1.0, turn * (periods * bin % bins) / bins);
        return table;
    }();
    if (lag % ticks == 0)
        return whole_periods[(lag / ticks % bins + bins) % bins];
    const double angle = turn * double(lag) / (ticks * bins);
    const int first = centre - bins / 2;
    const std::complex<double> step = std::polar(1.0, angle);
    std::complex<double> value = std::polar(1.0, angle * first);
    Phasors phasors;
    for (int bin = first; bin < first + bins; ++bin, value *= step)
        phasors[(bin % bins + bins) % bins] = Sample(value);
    return phasors;
}

/// What a drifting Doppler leaves of the covariance of two moments, given in ticks from now.
float likeness(std::int64_t first, std::int64_t second)
{
    const float phase =
        float(drift / ticks / ticks * double(first - second) * double(first + second));
    return std::exp(-std::min(phase * phase / 2, 20.0f));
}

/// Inverts Hermitian matrices in place, one in each lane, by sweeps of the lower triangle. Eigen
/// would take them one at a time.
template <typename V>
void invert(simd::Complex<V>* matrix, int size, const V& least_pivot)
{
    using Lanes = simd::Complex<V>;
    std::array<Lanes, window> column;
    for (int pivot = 0; pivot < size; ++pivot) {
        const V scale = 1 / simd::max(matrix[at(pivot, pivot)].re, least_pivot);
        for (int row = 0; row < size; ++row)
            column[row] = row < pivot ? matrix[at(pivot, row)] : matrix[at(row, pivot)].conj();
        for (int row = 0; row < size; ++row) {
            const Lanes factor = column[row].conj() * -scale;
            Lanes* values = &matrix[at(row, 0)];
            for (int other = 0; other <= row; ++other)
                values[other] = factor.multiply_add(column[other], values[other]);
        }
        for (int row = 0; row < pivot; ++row)
            matrix[at(pivot, row)] = column[row] * scale;
        for (int row = pivot + 1; row < size; ++row)
            matrix[at(row, pivot)] = column[row].conj() * scale;
        matrix[at(pivot, pivot)] = {-scale, V{}};
    }
    for (int cell = 0; cell < at(size, 0); ++cell)
        matrix[cell] = matrix[cell] * (V{} - 1);
}

template <typename V>
void multiply(const simd::Complex<V>* matrix, const simd::Complex<V>* vector, int size,
              simd::Complex<V>* result)
{
    for (int row = 0; row < size; ++row) {
        simd::Complex<V> sum = vector[row] * matrix[at(row, row)].re;
        for (int other = 0; other < row; ++other) {
            sum = matrix[at(row, other)].multiply_add(vector[other], sum);
            result[other] = matrix[at(row, other)].conj().multiply_add(vector[row], result[other]);
        }
        result[row] = sum;
    }
}

/// The coordinates in the lanes of one group.
struct Members {
    const int* index;
    int count;

    template <typename V>
    simd::Complex<V> gather(const std::vector<Sample>& values) const
    {
        simd::Complex<V> result{};
        for (int lane = 0; lane < count; ++lane) {
            result.re[lane] = values[index[lane]].real();
            result.im[lane] = values[index[lane]].imag();
        }
        return result;
    }

    template <typename V>
    V gather(const float* values, int stride, float spare) const
    {
        V result = V{} + spare;
        for (int lane = 0; lane < count; ++lane)
            result[lane] = values[index[lane] * stride];
        return result;
    }
};

} // namespace

template <typename V>
struct __attribute__((may_alias)) DopplerFilter::Regression::Group {
    using Lanes = simd::Complex<V>;

    Lanes covariance(const Phasors& phasors) const
    {
        std::array<Lanes, 4> sums{};
        for (int bin = 0; bin < bins; bin += 4)
            for (int part = 0; part < 4; ++part) {
                sums[part].re += spectrum[bin + part] * phasors[bin + part].real();
                sums[part].im += spectrum[bin + part] * phasors[bin + part].imag();
            }
        return sums[0] + sums[1] + sums[2] + sums[3];
    }

    std::array<V, bins> spectrum;
    std::array<Lanes, triangle> inverse;
    std::array<Lanes, window> weights;
};

template <typename V, typename Work>
void DopplerFilter::Regression::for_each_group(const Work& work) const
{
    const int active = d_size ? static_cast<int>(d_active.size()) : 0, lanes = simd::lanes<V>;
    d_groups.resize((active + lanes - 1) / lanes * sizeof(Group<V>) / sizeof(float));
    auto* group = reinterpret_cast<Group<V>*>(d_groups.data());
    for (int first = 0; first < active; first += lanes)
        work(*group++, Members{&d_active[first], std::min(lanes, active - first)});
}

void DopplerFilter::Regression::find_lags(const History& history)
{
    std::vector<std::int64_t> lags;
    std::array<std::int64_t, window> ages{};
    for (int row = 0; row < d_size; ++row)
        ages[row] = history.back().tick - history[row].tick;
    if (ages == d_ages && !d_lag_phasors.empty()) // as they are with regular soundings
        return;
    d_ages = ages;
    d_lag_phasors.clear();
    for (int row = 0; row < d_size; ++row)
        for (int other = row; other >= 0; --other) {
            const std::int64_t now = history.back().tick,
                               lag = history[row].tick - history[other].tick;
            std::size_t place = row - other;
            if (place >= lags.size() || lags[place] != lag)
                place = std::find(lags.begin(), lags.end(), lag) - lags.begin();
            if (place == lags.size()) {
                lags.push_back(lag);
                d_lag_phasors.push_back(bin_phasors(lag, 0));
            }
            d_lag_of_pair[at(row, other)] = static_cast<int>(place);
            d_likeness[at(row, other)] =
                likeness(history[row].tick - now, history[other].tick - now);
        }
}

void DopplerFilter::Regression::factor(const History& history, const std::vector<float>& spectra)
{
    d_size = static_cast<int>(history.size());
    d_active.clear();
    for (std::size_t first = 0; first < spectra.size(); first += bins)
        if (spectra[first] > 0)
            d_active.push_back(static_cast<int>(first / bins));
    find_lags(history);
    simd::dispatch([&](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        std::array<simd::Complex<V>, triangle> by_lag;
        for_each_group<V>([&](Group<V>& group, Members members) {
            for (int bin = 0; bin < bins; ++bin)
                group.spectrum[bin] = members.gather<V>(&spectra[bin], bins, 0);
            for (std::size_t lag = 0; lag < d_lag_phasors.size(); ++lag)
                by_lag[lag] = group.covariance(d_lag_phasors[lag]);
            for (int cell = 0; cell < at(d_size, 0); ++cell)
                group.inverse[cell] = by_lag[d_lag_of_pair[cell]] * (V{} + d_likeness[cell]);
            const V floor = by_lag[0].re * noise_floor + 1e-12f;
            for (int row = 0; row < d_size; ++row)
                group.inverse[at(row, row)].re +=
                    members.gather<V>(history[row].noise.data(), 1, 1) + floor;
            invert(group.inverse.data(), d_size, floor);
        });
    });
}

void DopplerFilter::Regression::weigh(const History& history)
{
    simd::dispatch([&](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        std::array<simd::Complex<V>, window> values;
        for_each_group<V>([&](Group<V>& group, Members members) {
            for (int row = 0; row < d_size; ++row)
                values[row] = members.gather<V>(history[row].values);
            multiply(group.inverse.data(), values.data(), d_size, group.weights.data());
        });
    });
}

void DopplerFilter::Regression::learn(std::vector<float>& spectra) const
{
    simd::dispatch([&](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        using Lanes = simd::Complex<V>;
        const std::size_t lags = d_lag_phasors.size();
        // A bin with the phasors a grows by |aᴴR⁻¹x|² over aᴴR⁻¹a. Both are summed by lag first.
        std::array<Lanes, triangle> found, expected;
        for_each_group<V>([&](const Group<V>& group, Members members) {
            std::fill_n(found.begin(), lags, Lanes{});
            std::fill_n(expected.begin(), lags, Lanes{});
            for (int row = 0; row < d_size; ++row)
                for (int other = 0; other <= row; ++other) {
                    const int cell = at(row, other), lag = d_lag_of_pair[cell];
                    const V share = V{} + (other == row ? 0.5f : d_likeness[cell]);
                    found[lag] =
                        found[lag] + group.weights[row] * group.weights[other].conj() * share;
                    expected[lag] = expected[lag] + group.inverse[cell] * share;
                }
            for (int bin = 0; bin < bins; bin += 4) {
                std::array<V, 4> above{}, below{};
                for (std::size_t lag = 0; lag < lags; ++lag)
                    for (int part = 0; part < 4; ++part) {
                        const Sample a = d_lag_phasors[lag][bin + part];
                        above[part] += found[lag].re * a.real() + found[lag].im * a.imag();
                        below[part] += expected[lag].re * a.real() + expected[lag].im * a.imag();
                    }
                for (int part = 0; part < 4; ++part) {
                    const V growth = simd::max(above[part], V{}) /
                                     simd::max(below[part], expected[0].re * 1e-7f);
                    const V grown =
                        group.spectrum[bin + part] * (growth < most_growth ? growth : most_growth);
                    for (int lane = 0; lane < members.count; ++lane)
                        spectra[members.index[lane] * bins + bin + part] = grown[lane] + 1e-20f;
                }
            }
        });
    });
}

void DopplerFilter::Regression::gauge_equations(const History& history, Eigen::MatrixXf& matrix,
                                                Eigen::VectorXf& gradient) const
{
    matrix.setZero(2 * d_size, 2 * d_size);
    gradient.setZero(2 * d_size);
    simd::dispatch([&](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        using Lanes = simd::Complex<V>;
        std::array<std::array<V, 4>, triangle> sums;
        std::fill_n(sums.begin(), at(d_size, 0), std::array<V, 4>{});
        std::array<Lanes, window> values, slopes;
        for_each_group<V>([&](const Group<V>& group, Members members) {
            for (int row = 0; row < d_size; ++row) {
                values[row] = members.gather<V>(history[row].values);
                slopes[row] = members.gather<V>(history[row].slopes);
                const Lanes x = values[row].conj(), dx = slopes[row].conj();
                gradient[2 * row] += simd::sum((x * group.weights[row]).im);
                gradient[2 * row + 1] += simd::sum((dx * group.weights[row]).re);
                for (int other = 0; other <= row; ++other) {
                    const int cell = at(row, other);
                    const Lanes y = group.inverse[cell] * values[other],
                                dy = group.inverse[cell] * slopes[other];
                    sums[cell][0] += (x * y).re;
                    sums[cell][1] += (x * dy).im;
                    sums[cell][2] -= (dx * y).im;
                    sums[cell][3] += (dx * dy).re;
                }
            }
        });
        for (int row = 0; row < d_size; ++row)
            for (int other = 0; other <= row; ++other)
                for (int part = 0; part < 4; ++part)
                    matrix(2 * row + part / 2, 2 * other + part % 2) =
                        simd::sum(sums[at(row, other)][part]);
    });
}

void DopplerFilter::Regression::predict(const History& history, std::int64_t tick, int centre,
                                        Prediction& result) const
{
    std::array<Phasors, window> phasors;
    std::array<float, window> alike;
    for (int row = 0; row < d_size; ++row) {
        phasors[row] = bin_phasors(history[row].tick - tick, centre);
        alike[row] = likeness(history[row].tick - history.back().tick, tick - history.back().tick);
    }
    simd::dispatch([&](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        using Lanes = simd::Complex<V>;
        std::array<Lanes, window> towards, solved;
        for_each_group<V>([&](const Group<V>& group, Members members) {
            for (int row = 0; row < d_size; ++row)
                towards[row] = group.covariance(phasors[row]) * (V{} + alike[row]);
            multiply(group.inverse.data(), towards.data(), d_size, solved.data());
            V power{};
            for (const V& bin : group.spectrum)
                power += bin;
            Lanes mean{};
            V variance = power;
            for (int row = 0; row < d_size; ++row) {
                mean = towards[row].conj().multiply_add(group.weights[row], mean);
                variance -= (towards[row].conj() * solved[row]).re;
            }
            result.power += simd::sum(power);
            variance = simd::max(variance, power * noise_floor);
            for (int lane = 0; lane < members.count; ++lane) {
                result.means[members.index[lane]] = {mean.re[lane], mean.im[lane]};
                result.variances[members.index[lane]] = variance[lane];
            }
        });
    });
}

} // namespace gr::fddcsi::loop
