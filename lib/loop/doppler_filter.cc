// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/doppler_filter.h>

#include "model/simd.h"

#include <Eigen/Cholesky>

#include <array>
#include <numeric>

namespace gr::fddcsi::loop
{
double tuning[32] = {100, 3e-4, 3e-3, 0.3, 1, 3e-5, 0.4, 0.1, 0, 3, 1, 1, 0, 0.009, 0.2, 5, 3e-4};
namespace
{

using Sample = std::complex<float>;
using Complex = std::complex<double>;
constexpr int window = DopplerFilter::window, bins = DopplerFilter::bins;
constexpr int triangle = window * (window + 1) / 2;
constexpr double turn = 6.283185307179586;

#define coherence tuning[0]
#define flat_share tuning[1]
#define pooled_share tuning[2]
#define diffusion tuning[3]
#define update_power tuning[4]
#define noise_floor tuning[5]
#define gauge_gain tuning[6]
#define hint_share tuning[7]
#define shrink tuning[8]
#define early_rounds tuning[9]
#define rounds tuning[10]
#define last_factor tuning[11]

constexpr int at(int row, int column)
{
    return row * (row + 1) / 2 + column;
}

/// exp(j2π ν lag) for each bin, fading with the lag.
std::array<Sample, bins> bin_phasors(double lag_ticks, int centre)
{
    const double lag = lag_ticks / DopplerFilter::ticks;
    const int first = centre - bins / 2;
    const Complex step = std::polar(1.0, turn * lag / bins);
    Complex value =
        std::polar(std::exp(-lag * lag / (coherence * coherence)), turn * lag * first / bins);
    std::array<Sample, bins> phasors;
    for (int bin = first; bin < first + bins; ++bin, value *= step)
        phasors[(bin % bins + bins) % bins] = Sample(value);
    return phasors;
}

/// The variance of the phase that a drifting Doppler puts between two moments, in ticks from now.
float drift_variance(double first, double second)
{
    constexpr double squared_period = double(DopplerFilter::ticks) * DopplerFilter::ticks;
    return float(std::pow(tuning[13] * (first * first - second * second) / squared_period, 2));
}

/// One coordinate in each lane.
template <typename V>
struct Group {
    using Lanes = simd::Complex<V>;
    static constexpr int lanes = simd::lanes<V>;
    static constexpr int stored = 2 * lanes * (window + triangle);

    Group(const std::vector<int>& active, std::size_t first, const std::vector<float>& spectra)
        : count(static_cast<int>(std::min<std::size_t>(lanes, active.size() - first))),
          index(&active[first])
    {
        for (int bin = 0; bin < bins; ++bin) {
            V values{};
            for (int lane = 0; lane < count; ++lane)
                values[lane] = spectra[index[lane] * bins + bin];
            spectrum[bin] = values;
        }
    }

    Lanes gather(const std::vector<Sample>& values) const
    {
        Lanes result{};
        for (int lane = 0; lane < count; ++lane) {
            result.re[lane] = values[index[lane]].real();
            result.im[lane] = values[index[lane]].imag();
        }
        return result;
    }

    V gather(const std::vector<float>& values) const
    {
        V result = V{} + 1;
        for (int lane = 0; lane < count; ++lane)
            result[lane] = values[index[lane]];
        return result;
    }

    Lanes covariance(const std::array<Sample, bins>& phasors) const
    {
        std::array<Lanes, 4> sums{};
        for (int bin = 0; bin < bins; bin += 4)
            for (int part = 0; part < 4; ++part) {
                sums[part].re += spectrum[bin + part] * phasors[bin + part].real();
                sums[part].im += spectrum[bin + part] * phasors[bin + part].imag();
            }
        return sums[0] + sums[1] + sums[2] + sums[3];
    }

    int count;
    const int* index;
    std::array<V, bins> spectrum;
};

/// Inverts Hermitian matrices in place, one in each lane, by the sweep operator on the lower
/// triangle. Eigen would take them one at a time.
template <typename V>
void invert(simd::Complex<V>* matrix, int size, const V& least_pivot)
{
    using Lanes = simd::Complex<V>;
    std::array<Lanes, window> column;
    for (int pivot = 0; pivot < size; ++pivot) {
        const V scale = 1 / simd::max(matrix[at(pivot, pivot)].re, least_pivot);
        for (int row = 0; row < size; ++row)
            column[row] = row < pivot ? matrix[at(pivot, row)].conj() : matrix[at(row, pivot)];
        for (int row = 0; row < size; ++row) {
            const Lanes factor = column[row] * -scale;
            Lanes* values = &matrix[at(row, 0)];
            for (int other = 0; other <= row; ++other)
                values[other] = factor.multiply_add(column[other].conj(), values[other]);
        }
        for (int row = 0; row < pivot; ++row)
            matrix[at(pivot, row)] = column[row].conj() * scale;
        for (int row = pivot + 1; row < size; ++row)
            matrix[at(row, pivot)] = column[row] * scale;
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

void turn_and_delay(Observation& observation, double phase, double timing)
{
    const Sample rotation(std::polar(1.0, phase));
    const float step = static_cast<float>(timing);
    for (std::size_t index = 0; index < observation.values.size(); ++index) {
        const Sample value = observation.values[index], slope = observation.slopes[index];
        // The tone ramp has unit power, so the second derivative is about minus the value.
        observation.values[index] = rotation * (value * (1 - step * step / 2) + step * slope);
        observation.slopes[index] = rotation * (slope - step * value);
    }
}

} // namespace

/// The differences between the observations' times. Regular soundings have few distinct ones.
struct DopplerFilter::Lags {
    Lags(const std::vector<Observation>& history)
    {
        std::vector<std::int64_t> distinct;
        for (std::size_t row = 0; row < history.size(); ++row)
            for (std::size_t other = 0; other <= row; ++other) {
                const std::int64_t lag = history[row].tick - history[other].tick;
                std::size_t place = row - other;
                if (place >= distinct.size() || distinct[place] != lag)
                    place = std::find(distinct.begin(), distinct.end(), lag) - distinct.begin();
                if (place == distinct.size()) {
                    distinct.push_back(lag);
                    phasors.push_back(bin_phasors(double(lag), 0));
                }
                of_pair[at(row, other)] = static_cast<int>(place);
                const double now = double(history.back().tick);
                const float variance = drift_variance(history[row].tick - now, history[other].tick - now);
                likeness[at(row, other)] = std::exp(-variance / 2);
            }
    }

    std::vector<std::array<Sample, bins>> phasors;
    std::array<int, triangle> of_pair;
    std::array<float, triangle> likeness; ///< What the drift leaves of a covariance.
};

/// The normal equations for a phase and a timing for each observation, which make the whole
/// history likeliest. Unknown 2t is observation t's phase, and 2t + 1 its timing.
struct DopplerFilter::Gauge {
    explicit Gauge(int size)
        : matrix(Eigen::MatrixXf::Zero(2 * size, 2 * size)), slope(Eigen::VectorXf::Zero(2 * size))
    {
    }

    void apply(std::vector<Observation>& history)
    {
        matrix.diagonal() =
            matrix.diagonal() * 1.002f + Eigen::VectorXf::Constant(slope.size(), 10);
        const Eigen::LLT<Eigen::Ref<Eigen::MatrixXf>> factors(matrix);
        if (factors.info() != Eigen::Success)
            return;
        const Eigen::VectorXf step = -factors.solve(slope) * float(gauge_gain);
        if (!step.allFinite())
            return;
        for (std::size_t row = 0; row < history.size(); ++row)
            turn_and_delay(history[row], std::clamp(step[2 * row], -0.5f, 0.5f),
                           std::clamp(step[2 * row + 1], -0.1f, 0.1f));
    }

    Eigen::MatrixXf matrix;
    Eigen::VectorXf slope;
};

DopplerFilter::DopplerFilter(int coordinates, std::vector<Observation> history,
                             std::vector<float> spectra)
    : d_coordinates(coordinates),  d_history(std::move(history)), d_spectra(std::move(spectra))
{
    for (int index = 0; index < d_coordinates; ++index)
        if (*std::max_element(&d_spectra[index * bins], &d_spectra[index * bins] + bins) > 0)
            d_active.push_back(index);
    regress(Lags(d_history), false);
}

Innovation DopplerFilter::add(Observation observation, const float* hint)
{
    const Innovation innovation = d_history.empty() ? Innovation{} : align(observation);
    if (d_history.size() == window)
        d_history.erase(d_history.begin());
    d_history.push_back(std::move(observation));
    refresh_spectra(hint);
    const Lags lags(d_history);
    const int count = d_history.size() < window / 2 ? early_rounds : rounds;
    for (int round = 0; round < count; ++round)
        regress(lags, true);
    regress(lags, false);
    return innovation;
}

/// Gives a new observation the phase and timing that its prediction makes likeliest.
Innovation DopplerFilter::align(Observation& observation) const
{
    std::vector<Complex> means(d_coordinates);
    std::vector<double> variances(d_coordinates);
    predict_each(double(observation.tick), 0, means.data(), variances.data());

    // The phase, and the timing's effect, of the best fit of the observation to `target`.
    const auto fit = [&](const auto& target, const auto& weight) {
        Complex value = 0, slope = 0;
        double across = 0, curvature = 0;
        for (int index = 0; index < d_coordinates; ++index) {
            const Complex x(observation.values[index]), dx(observation.slopes[index]);
            value += weight(index) * std::conj(x) * Complex(target[index]);
            slope += weight(index) * std::conj(dx) * Complex(target[index]);
            across += weight(index) * (std::conj(dx) * x).real();
            curvature += weight(index) * std::norm(dx);
        }
        const double phase = std::arg(value);
        const double timing =
            ((slope * std::polar(1.0, -phase)).real() - across) / (curvature + 10);
        turn_and_delay(observation, phase, std::clamp(timing, -0.3, 0.3));
    };
    const auto error = [&](const auto& target) {
        Complex value = 0, slope = 0;
        double sum = 0, curvature = 1e-30;
        for (int index = 0; index < d_coordinates; ++index) {
            if (observation.noise[index] >= unobserved ||
                d_history.back().noise[index] >= unobserved)
                continue;
            const Complex x(observation.values[index]), dx(observation.slopes[index]);
            value += std::conj(x) * Complex(target[index]);
            slope += std::conj(dx) * Complex(target[index]);
            sum += std::norm(x) + std::norm(Complex(target[index]));
            curvature += std::norm(dx);
        }
        const double along = (slope * std::polar(1.0, -std::arg(value))).real();
        return std::max(sum - 2 * std::abs(value) - along * along / curvature, 0.0);
    };

    Innovation innovation{error(means), 0, error(d_history.back().values), 0};
    for (int index = 0; index < d_coordinates; ++index) {
        innovation.variance += variances[index];
        if (observation.noise[index] < unobserved && observation.values[index] != 0.0f)
            innovation.noise += observation.noise[index];
    }
    for (int round = 0; round < 2; ++round)
        fit(means, [&](int index) {
            if (means[index] == 0.0)
                return 0.0;
            return 1 /
                   (variances[index] + observation.noise[index] + 1e-3 * std::norm(means[index]));
        });
    return innovation;
}

/// Lets lines drift and new ones arise, which multiplicative updates alone would not.
void DopplerFilter::refresh_spectra(const float* hint)
{
    std::vector<float> power(d_coordinates), pooled(bins), broad(bins);
    for (int bin = 0; bin < bins; ++bin)
        broad[bin] = 1.0f / (1 + std::min(bin, bins - bin));
    const float broad_total = std::accumulate(broad.begin(), broad.end(), 0.0f);
    d_active.clear();
    for (int index = 0; index < d_coordinates; ++index) {
        int seen = 0;
        for (const Observation& each : d_history)
            if (each.noise[index] < unobserved) {
                power[index] += std::norm(each.values[index]);
                ++seen;
            }
        power[index] /= std::max(seen, 1);
        float* spectrum = &d_spectra[index * bins];
        if (!(power[index] > 1e-12f)) {
            std::fill_n(spectrum, bins, 0);
            continue;
        }
        d_active.push_back(index);
        const float total = std::accumulate(spectrum, spectrum + bins, 0.0f);
        for (int bin = 0; total > 0 && bin < bins; ++bin)
            pooled[bin] += spectrum[bin] / std::sqrt(total);
    }
    const float pooled_total = std::accumulate(pooled.begin(), pooled.end(), 0.0f);
    for (int bin = 0; bin < bins; ++bin)
        pooled[bin] = pooled_total > 0 ? pooled[bin] / pooled_total : broad[bin] / broad_total;

    const float young = 1.0f / (d_history.size() * d_history.size());
    const float flat = float(flat_share) + float(tuning[12]) * young, shared = float(pooled_share);
    const float spread = float(diffusion);
    for (const int index : d_active) {
        float* spectrum = &d_spectra[index * bins];
        std::array<float, bins + 2> old;
        std::copy_n(spectrum, bins, &old[1]);
        old.front() = old[bins];
        old.back() = old[1];
        const bool is_new = *std::max_element(old.begin(), old.end()) == 0;
        const float own_flat = power[index] * (is_new ? 0.3f : flat) / bins,
                    own_shared = power[index] * (is_new ? 0.7f : shared);
        for (int bin = 0; bin < bins; ++bin)
            spectrum[bin] = (1 - 2 * spread) * old[bin + 1] + spread * (old[bin] + old[bin + 2]) +
                            own_flat + own_shared * pooled[bin];
        for (int bin = 0; hint && bin < bins; ++bin)
            spectrum[bin] += float(hint_share) * power[index] * hint[index * bins + bin];
    }
}

/// Solves each coordinate's regression. With `learn`, one step on the spectra and gauge follows.
void DopplerFilter::regress(const Lags& lags, bool learn)
{
    const int size = static_cast<int>(d_history.size());
    if (!size)
        return;
    Gauge gauge(learn ? size : 0);
    simd::dispatch([&](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        using Lanes = simd::Complex<V>;
        constexpr int lanes = simd::lanes<V>;
        d_weights.resize((d_active.size() + lanes - 1) / lanes * Group<V>::stored);
        std::array<Lanes, triangle> by_lag, inverse;
        std::array<std::array<V, 4>, triangle> normal;
        std::array<Lanes, window> values, moves, weights, pull{};
        if (learn)
            std::fill_n(normal.begin(), at(size, 0), std::array<V, 4>{});
        for (std::size_t first = 0; first < d_active.size(); first += lanes) {
            Group<V> group(d_active, first, d_spectra);
            for (std::size_t lag = 0; lag < lags.phasors.size(); ++lag)
                by_lag[lag] = group.covariance(lags.phasors[lag]);
            const V floor = by_lag[0].re * float(noise_floor) + 1e-12f;
            for (int cell = 0; cell < at(size, 0); ++cell)
                inverse[cell] = by_lag[lags.of_pair[cell]] * (V{} + lags.likeness[cell]);
            for (int row = 0; row < size; ++row) {
                inverse[at(row, row)].re += group.gather(d_history[row].noise) + floor;
                values[row] = group.gather(d_history[row].values);
            }
            invert(inverse.data(), size, floor);
            multiply(inverse.data(), values.data(), size, weights.data());
            if (!learn) {
                float* stored = &d_weights[first / lanes * Group<V>::stored];
                std::memcpy(stored, weights.data(), sizeof weights);
                std::memcpy(stored + 2 * lanes * window, inverse.data(), sizeof inverse);
                continue;
            }

            // For each bin's phasors a: aᴴR⁻¹x xᴴR⁻¹a and aᴴR⁻¹a, summed first by lag.
            std::array<Lanes, triangle> found, allowed;
            std::fill_n(found.begin(), lags.phasors.size(), Lanes{});
            std::fill_n(allowed.begin(), lags.phasors.size(), Lanes{});
            for (int row = 0; row < size; ++row) {
                moves[row] = group.gather(d_history[row].slopes);
                pull[row].re += (values[row].conj() * weights[row]).im;
                pull[row].im += (moves[row].conj() * weights[row]).re;
                for (int other = 0; other <= row; ++other) {
                    const int cell = at(row, other), lag = lags.of_pair[cell];
                    const V likeness = V{} + lags.likeness[cell];
                    const Lanes outer = weights[row] * weights[other].conj();
                    found[lag] = found[lag] + outer * likeness;
                    allowed[lag] = allowed[lag] + inverse[cell] * likeness;
                    const Lanes x = inverse[cell] * values[other],
                                dx = inverse[cell] * moves[other];
                    normal[cell][0] += (values[row].conj() * x).re;
                    normal[cell][1] += (values[row].conj() * dx).im;
                    normal[cell][2] -= (moves[row].conj() * x).im;
                    normal[cell][3] += (moves[row].conj() * dx).re;
                }
            }
            for (int bin = 0; bin < bins; bin += 4) {
                std::array<V, 4> above, below;
                above.fill(found[0].re / 2);
                below.fill(allowed[0].re / 2);
                for (std::size_t lag = 1; lag < lags.phasors.size(); ++lag)
                    for (int part = 0; part < 4; ++part) {
                        const Sample phasor = lags.phasors[lag][bin + part];
                        above[part] +=
                            found[lag].re * phasor.real() + found[lag].im * phasor.imag();
                        below[part] +=
                            allowed[lag].re * phasor.real() + allowed[lag].im * phasor.imag();
                    }
                for (int part = 0; part < 4; ++part) {
                    const V old = group.spectrum[bin + part];
                    V ratio = simd::max(above[part], V{}) /
                              (simd::max(below[part], allowed[0].re * 1e-7f) * float(1 + shrink));
                    ratio = ratio < 30 ? ratio : 30;
                    for (int lane = 0; lane < group.count; ++lane)
                        d_spectra[group.index[lane] * bins + bin + part] =
                            old[lane] * (update_power == 1
                                             ? ratio[lane]
                                             : std::pow(ratio[lane], float(update_power))) +
                            1e-20f;
                }
            }
        }
        for (int row = 0; learn && row < size; ++row) {
            gauge.slope[2 * row] = simd::sum(pull[row].re);
            gauge.slope[2 * row + 1] = simd::sum(pull[row].im);
            for (int other = 0; other <= row; ++other)
                for (int part = 0; part < 4; ++part)
                    gauge.matrix(2 * row + part / 2, 2 * other + part % 2) =
                        simd::sum(normal[at(row, other)][part]);
        }
    });
    if (learn && size > 2)
        gauge.apply(d_history);
}

void DopplerFilter::predict_each(double tick, int centre, Complex* means, double* variances) const
{
    const int size = static_cast<int>(d_history.size());
    std::fill_n(means, d_coordinates, 0);
    std::fill_n(variances, d_coordinates, 0);
    if (!size)
        return;
    std::vector<std::array<Sample, bins>> phasors;
    std::vector<float> likeness;
    const double now = double(d_history.back().tick);
    for (const Observation& each : d_history) {
        phasors.push_back(bin_phasors(double(each.tick) - tick, centre));
        likeness.push_back(std::exp(-drift_variance(each.tick - now, tick - now) / 2));
    }
    simd::dispatch([&](auto tag) {
        using V = simd::VectorOf<decltype(tag)>;
        using Lanes = simd::Complex<V>;
        constexpr int lanes = simd::lanes<V>;
        std::array<Lanes, window> weights, towards, solved;
        std::array<Lanes, triangle> inverse;
        for (std::size_t first = 0; first < d_active.size(); first += lanes) {
            const Group<V> group(d_active, first, d_spectra);
            const float* stored = &d_weights[first / lanes * Group<V>::stored];
            std::memcpy(weights.data(), stored, sizeof weights);
            std::memcpy(inverse.data(), stored + 2 * lanes * window, sizeof inverse);
            for (int row = 0; row < size; ++row)
                towards[row] = group.covariance(phasors[row]) * (V{} + likeness[row]);
            multiply(inverse.data(), towards.data(), size, solved.data());
            Lanes mean{};
            const V power = std::accumulate(group.spectrum.begin(), group.spectrum.end(), V{});
            V variance = power;
            for (int row = 0; row < size; ++row) {
                mean = towards[row].conj().multiply_add(weights[row], mean);
                variance -= (towards[row].conj() * solved[row]).re;
            }
            variance = simd::max(variance, power * float(noise_floor));
            for (int lane = 0; lane < group.count; ++lane) {
                means[group.index[lane]] = {mean.re[lane], mean.im[lane]};
                variances[group.index[lane]] = variance[lane];
            }
        }
    });
}

double DopplerFilter::predict(double tick, int centre, Complex* means) const
{
    std::vector<double> variances(d_coordinates);
    predict_each(tick, centre, means, variances.data());
    return std::accumulate(variances.begin(), variances.end(), 0.0);
}

} // namespace gr::fddcsi::loop
