// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/doppler_filter.h>

#include "loop/regression.h"

#include <Eigen/Cholesky>

#include <numeric>

namespace gr::fddcsi::loop
{
namespace
{

using Sample = std::complex<float>;
using Complex = std::complex<double>;
using Spectrum = Eigen::Array<float, DopplerFilter::bins, 1>;

// What each burst does to a spectrum, so that lines may drift and new ones arise: the share that
// goes to each neighbouring bin, and of the power those that are spread evenly, and as the other
// coordinates' spectra are.
constexpr float diffusion = 0.3f, flat_share = 3e-4f, pooled_share = 3e-3f;
constexpr float first_flat_share = 0.3f; // for a coordinate that has no spectrum yet
constexpr float least_power = 1.3f;      // over its noise; a weaker coordinate is predicted as zero
constexpr int young_rounds = 3; // of learning for each burst, until the window is half full

// Phases and timings move by this share of Newton's step, since the spectra move with them.
constexpr float gauge_gain = 0.4f;
constexpr int gauge_interval = 3;      // periods
constexpr double gauge_stiffness = 10; // one over the variance that a phase or timing has a priori
constexpr double most_timing = 0.3;    // in one step; a resolution cell is 1.8
constexpr double model_error = 1e-3;   // of a coordinate's power, so that none alone sets the phase

void turn_and_delay(Observation& observation, double phase, double timing)
{
    const Sample rotation(std::polar(1.0, phase));
    const float step = static_cast<float>(std::clamp(timing, -most_timing, most_timing));
    for (std::size_t index = 0; index < observation.values.size(); ++index) {
        const Sample value = observation.values[index], slope = observation.slopes[index];
        // The tone ramp has unit power, so the second derivative is about minus the value.
        observation.values[index] = rotation * (value * (1 - step * step / 2) + step * slope);
        observation.slopes[index] = rotation * (slope - step * value);
    }
}

struct Match {
    double phase, timing;
    double error; ///< That is left after both.
};

/// Least squares for the phase and timing that bring an observation nearest to `target`.
template <typename Target, typename Weight>
Match match(const Observation& observation, const Target& target, const Weight& weight_of,
            double stiffness)
{
    Complex along = 0, by_timing = 0;
    double both = 0, across = 0, curvature = stiffness;
    for (std::size_t index = 0; index < target.size(); ++index) {
        const Complex x(observation.values[index]), dx(observation.slopes[index]), y(target[index]);
        const double weight = weight_of(index);
        along += weight * std::conj(x) * y;
        by_timing += weight * std::conj(dx) * y;
        both += weight * (std::norm(x) + std::norm(y));
        across += weight * (std::conj(dx) * x).real();
        curvature += weight * std::norm(dx);
    }
    const double phase = std::arg(along),
                 pull = (by_timing * std::polar(1.0, -phase)).real() - across;
    return {phase, pull / curvature,
            std::max(both - 2 * std::abs(along) - pull * pull / curvature, 0.0)};
}

} // namespace

Observation observed(std::int64_t tick, const Complex* values, const Complex* slope,
                     std::vector<float> noise)
{
    const std::size_t size = noise.size();
    Observation observation{tick, {values, values + size}, {}, std::move(noise)};
    for (std::size_t row = 0; row < size; ++row)
        observation.slopes.emplace_back(
            std::inner_product(values, values + size, slope + row * size, Complex()));
    return observation;
}

DopplerFilter::DopplerFilter(int coordinates, std::vector<Observation> history,
                             std::vector<float> spectra)
    : d_coordinates(coordinates), d_history(std::move(history)), d_spectra(std::move(spectra)),
      d_regression(std::make_unique<Regression>())
{
    d_regression->factor(d_history, d_spectra);
    d_regression->weigh(d_history);
}

DopplerFilter::DopplerFilter(DopplerFilter&&) noexcept = default;
DopplerFilter::~DopplerFilter() = default;

Innovation DopplerFilter::add(Observation observation)
{
    const Innovation innovation = d_history.empty() ? Innovation{} : align(observation);
    d_regression->learn(d_spectra);
    if (d_history.size() == window)
        d_history.erase(d_history.begin());
    d_history.push_back(std::move(observation));
    refresh_spectra();
    solve();
    for (int round = 1; round < (d_history.size() < window / 2 ? young_rounds : 1); ++round) {
        d_regression->learn(d_spectra);
        solve();
    }
    d_prediction = {};
    return innovation;
}

const Prediction& DopplerFilter::predict(std::int64_t tick, int centre)
{
    // What was last asked for is usually the moment of the next observation, too.
    if (d_prediction.means.empty() || tick != d_predicted_tick || centre != d_predicted_centre) {
        d_prediction = {std::vector<Complex>(d_coordinates), std::vector<double>(d_coordinates), 0};
        d_regression->predict(d_history, tick, centre, d_prediction);
        d_predicted_tick = tick;
        d_predicted_centre = centre;
    }
    return d_prediction;
}

/// Gives a new observation the phase and timing that its prediction makes likeliest.
Innovation DopplerFilter::align(Observation& observation)
{
    const Prediction& expected = predict(observation.tick, 0);
    const auto in_both = [&](std::size_t index) {
        return observation.noise[index] < unobserved && d_history.back().noise[index] < unobserved;
    };
    Innovation innovation;
    innovation.error = match(observation, expected.means, in_both, 1e-30).error;
    innovation.held = match(observation, d_history.back().values, in_both, 1e-30).error;
    for (int index = 0; index < d_coordinates; ++index) {
        innovation.variance += expected.variances[index];
        if (in_both(index) && observation.values[index] != 0.0f)
            innovation.noise += observation.noise[index];
    }
    const auto precision = [&](std::size_t index) {
        const double power = std::norm(expected.means[index]);
        return power ? 1 / (expected.variances[index] + observation.noise[index] +
                            model_error * power)
                     : 0;
    };
    for (int round = 0; round < 2; ++round) {
        const Match best = match(observation, expected.means, precision, gauge_stiffness);
        turn_and_delay(observation, best.phase, best.timing);
    }
    return innovation;
}

void DopplerFilter::refresh_spectra()
{
    std::vector<float> power(d_coordinates), noise(d_coordinates), seen(d_coordinates);
    for (const Observation& each : d_history)
        for (int index = 0; index < d_coordinates; ++index) {
            const float observed = each.noise[index] < unobserved;
            power[index] += observed * std::norm(each.values[index]);
            noise[index] += observed * each.noise[index];
            seen[index] += observed;
        }
    const auto spectrum_of = [&](int index) {
        return Eigen::Map<Spectrum>(&d_spectra[index * bins]);
    };

    // With nothing else known, slow Dopplers are the likelier: as many in each octave.
    Spectrum pooled = Spectrum::NullaryExpr(
        [](Eigen::Index bin) { return 1e-15f / (1 + std::min<int>(bin, bins - bin)); });
    for (int index = 0; index < d_coordinates; ++index) {
        auto spectrum = spectrum_of(index);
        if (!(power[index] > least_power * noise[index] + 1e-12f))
            spectrum.setZero(), power[index] = 0;
        else if (const float total = spectrum.sum(); total > 0)
            pooled += spectrum / std::sqrt(total);
    }
    pooled /= pooled.sum();

    for (int index = 0; index < d_coordinates; ++index) {
        if (power[index] == 0)
            continue;
        auto spectrum = spectrum_of(index);
        const bool is_new = spectrum[0] == 0;
        const float flat = is_new ? first_flat_share : flat_share,
                    shared = is_new ? 1 - first_flat_share : pooled_share;
        Eigen::Array<float, bins + 2, 1> ring;
        ring << spectrum[bins - 1], spectrum, spectrum[0];
        spectrum = (1 - 2 * diffusion) * spectrum +
                   diffusion * (ring.head<bins>() + ring.tail<bins>()) +
                   power[index] / seen[index] * (flat / bins + shared * pooled);
    }
}

/// Solves the regression, and moves every observation's phase and timing to suit it.
void DopplerFilter::solve()
{
    d_regression->factor(d_history, d_spectra);
    d_regression->weigh(d_history);
    // Two observations fit any phases, and a full window changes them little.
    const bool due =
        d_history.size() < window || d_history.back().tick / ticks % gauge_interval == 0;
    if (d_history.size() < 3 || !due)
        return;
    Eigen::MatrixXf matrix;
    Eigen::VectorXf gradient;
    d_regression->gauge_equations(d_history, matrix, gradient);
    matrix.diagonal().array() = matrix.diagonal().array() * 1.002f + float(gauge_stiffness);
    const Eigen::LLT<Eigen::Ref<Eigen::MatrixXf>> factors(matrix);
    const Eigen::VectorXf step = factors.solve(gradient) * -gauge_gain;
    if (factors.info() != Eigen::Success || !step.allFinite())
        return;
    for (std::size_t row = 0; row < d_history.size(); ++row)
        turn_and_delay(d_history[row], std::clamp(step[2 * row], -0.5f, 0.5f),
                       std::clamp(step[2 * row + 1], -0.1f, 0.1f));
    d_regression->weigh(d_history);
}

} // namespace gr::fddcsi::loop
