// SPDX-License-Identifier: GPL-3.0-or-later
// The unknowns of a path are scaled so that the curvature has a unit diagonal: the change of each
// gain along and across its phase, and its steps in radians times its magnitude.
// docs/theory/estimation.md derives the step.
#include "estimation/joint_refiner.h"

#include "model/simd.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::fddcsi
{
namespace
{

// Damping is relative to the unit diagonal, and acts on delays and angles.
constexpr double least_damping = 2e-6; // covers the rounding of the curvature
constexpr double mild_damping = 1e-3;  // after a step that fell short of its forecast
constexpr double firm_damping = 1e-2;  // after one that failed, or went too far
constexpr double damping_growth = 8;   // after each failure, so that the retries span three decades
constexpr double pinned = 1e6;         // on an unknown that may not move
constexpr int most_retries = 4;
constexpr int most_shortenings = 3;   // each costs a factorisation; what is left is clipped
constexpr double fair_forecast = 0.3; // a relative error below which the damping is eased
/// Damping holds a step back by its ratio to the curvature, which for close paths is this small.
constexpr double least_curvature = 0.01;
constexpr double rounding = 2e-7; // of a sum in single precision

constexpr double longest_step = 0.5; // radians; further on, a path is far from linear
constexpr double crowding = 0.1;     // a squared overlap that no sidelobe of a line reaches
constexpr double twins = 0.9;        // and one at which two paths are a sixth of a cell apart
/// Of a tracker's step. With less, a path would lag behind motion too slow to stand out.
constexpr double least_motion_share = 0.25;
/// The prior of a gain narrows by this factor as two paths come to coincide, against pairs that
/// cancel.
constexpr double twin_narrowing = 4;
/// A path with this many times the noise's power takes half of its step, so that one that noise
/// could have made does not wander.
constexpr double steady_power = 4;

} // namespace

JointRefiner::JointRefiner(PathFit& fit)
    : d_fit(fit), d_polarisations(fit.aperture.array.polarisations()), d_delay(2 * d_polarisations),
      d_unknowns(d_delay + 1 + fit.aperture.array.angles()), d_system(d_unknowns * fit.max_paths),
      d_states(fit.max_paths), d_gradient(d_unknowns * fit.max_paths), d_step(d_gradient.size()),
      d_diagonal(d_gradient.size()), d_columns(d_unknowns * d_gradient.size())
{
    d_start.reserve(fit.max_paths);
    d_removal_costs.reserve(fit.max_paths);
}

bool JointRefiner::refine(int steps, double tolerance, bool tracking)
{
    const int count = static_cast<int>(d_fit.paths.size());
    if (count == 0)
        return true;
    for (int path = 0; path < count; ++path)
        d_states[path].damping = 0;
    double damping = 0;
    for (int step = 0; step < steps; ++step) {
        build_curvature();
        set_ridges();
        build_gradient();
        d_start = d_fit.paths;
        const double before = cost();
        // Single precision blurs the cost itself, and the residual that it is taken from.
        const double blur = rounding * (before + std::sqrt(before * d_fit.sounding_power()));
        double expected = 0, gained = 0;
        for (int attempt = 0;; ++attempt) {
            expected = solve(damping, tracking && step == 0);
            if (expected < tolerance / 4 || attempt == most_retries) {
                if (attempt > 0) {
                    d_fit.paths = d_start;
                    d_fit.rebuild_residual();
                }
                return true;
            }
            take_step();
            gained = before - cost();
            if (gained > -blur)
                break;
            damping = std::max(damping_growth * damping, firm_damping);
        }
        // A step leaves more undone the longer it was, and the worse its forecast.
        const double error = std::max(std::abs(gained - expected) - blur, 0.0) / expected;
        if (gained * std::min(1.0, error + damping / least_curvature + nonlinearity()) < tolerance)
            return true;
        damping = error < fair_forecast || gained > expected ? damping / 4
                                                             : std::max(2 * damping, mild_damping);
    }
    return false;
}

void JointRefiner::build_curvature()
{
    const auto& paths = d_fit.paths;
    const int count = static_cast<int>(paths.size());
    const double least_magnitude = 1e-9 * std::sqrt(d_fit.sounding_power());
    d_system.resize(d_unknowns * count);
    for (int path = 0; path < count; ++path) {
        auto& state = d_states[path];
        state.magnitude = std::max(std::sqrt(paths[path].power()), least_magnitude);
        for (int each = 0; each < d_polarisations; ++each) {
            const double magnitude = std::sqrt(std::norm(paths[path].gain[each]));
            state.phase[each] = magnitude > 0 ? paths[path].gain[each] / magnitude : 1;
            state.share[each] =
                state.magnitude > least_magnitude ? magnitude / state.magnitude : each == 0;
        }
        state.largest_overlap = 0;
        state.model = {};
    }
    using Fill = void (JointRefiner::*)(int, int);
    static constexpr Fill fills[2][3] = {
        {&JointRefiner::fill_block<1, 0>, &JointRefiner::fill_block<1, 1>,
         &JointRefiner::fill_block<1, 2>},
        {&JointRefiner::fill_block<2, 0>, &JointRefiner::fill_block<2, 1>,
         &JointRefiner::fill_block<2, 2>}};
    const Fill fill = fills[d_polarisations - 1][d_fit.aperture.array.angles()];
    for (int a = 0; a < count; ++a)
        for (int b = a; b < count; ++b)
            (this->*fill)(a, b);
}

template <int Polarisations, int Angles>
void JointRefiner::fill_block(int a, int b)
{
    using simd::Float4;
    constexpr int gains = 2 * Polarisations, slopes = 1 + Angles, unknowns = gains + slopes;
    auto &first = d_states[a], &second = d_states[b];
    const auto row = [&](int unknown) {
        return d_system.row(unknowns * a + unknown) + unknowns * b;
    };
    Float4 geometry[slopes]{};
    float largest_overlap = 0;
    for (int each = 0; each < Polarisations; ++each) {
        auto overlap = d_fit.steering->overlap(d_fit.paths[a], d_fit.paths[b], each);
        const std::complex<float> turn(std::conj(first.phase[each]) * second.phase[each]);
        for (int i = 0; i <= slopes; ++i)
            overlap.rows[i] = overlap.rows[i] * turn;
        const auto of_a = static_cast<float>(first.share[each]),
                   of_b = static_cast<float>(second.share[each]);
        const auto plain = overlap.plain();
        float *along = row(2 * each), *across = row(2 * each + 1);
        along[2 * each] = across[2 * each + 1] = plain.real();
        along[2 * each + 1] = -plain.imag();
        across[2 * each] = plain.imag();
        for (int slope = 0; slope < slopes; ++slope) {
            along[gains + slope] = of_b * overlap(0, 1 + slope).imag();
            across[gains + slope] = -of_b * overlap(0, 1 + slope).real();
            row(gains + slope)[2 * each] = -of_a * overlap(1 + slope, 0).imag();
            row(gains + slope)[2 * each + 1] = -of_a * overlap(1 + slope, 0).real();
            geometry[slope] += of_a * of_b * overlap.rows[1 + slope].re;
        }
        const auto& [zeroth, delay, one, other] = overlap.rows;
        const Overlap::Row column{Float4{zeroth.re[0], delay.re[0], one.re[0], other.re[0]},
                                  Float4{zeroth.im[0], delay.im[0], one.im[0], other.im[0]}};
        first.model[each] =
            first.model[each] + column * (Float4{} + of_b * static_cast<float>(second.magnitude));
        if (a != b) {
            second.model[each] =
                second.model[each] +
                overlap.rows[0].conj() * (Float4{} + of_a * static_cast<float>(first.magnitude));
            largest_overlap = std::max(largest_overlap, std::norm(plain));
        }
    }
    for (int i = 0; i < slopes; ++i)
        for (int j = 0; j < slopes; ++j)
            row(gains + i)[gains + j] = geometry[i][1 + j];
    for (auto* state : {&first, &second})
        state->largest_overlap = std::max<double>(state->largest_overlap, largest_overlap);
}

void JointRefiner::set_ridges()
{
    const double noise = d_fit.gain_variance();
    for (std::size_t path = 0; path < d_fit.paths.size(); ++path) {
        auto& state = d_states[path];
        const double local_power =
            simd::sum(state.model[0].norm() + state.model[1].norm()) / d_polarisations;
        const double weight = 1 + (twin_narrowing - 1) * std::pow(state.largest_overlap, 2);
        state.ridge = noise > 0 ? weight * noise / (local_power + weight * noise) : 0;
    }
}

void JointRefiner::build_gradient()
{
    for (std::size_t path = 0; path < d_fit.paths.size(); ++path) {
        const auto& state = d_states[path];
        const auto correlation = d_fit.correlate(d_fit.paths[path]);
        float* const gradient = &d_gradient[d_unknowns * path];
        Step slopes{};
        for (int each = 0; each < d_polarisations; ++each) {
            const auto back = std::conj(state.phase[each]), plain = correlation.plain[each] * back;
            gradient[2 * each] = static_cast<float>(plain.real() - state.ridge * state.share[each] *
                                                                       state.magnitude);
            gradient[2 * each + 1] = static_cast<float>(plain.imag());
            for (std::size_t part = 0; part < slopes.size(); ++part)
                slopes[part] -= state.share[each] * (correlation.slopes[part][each] * back).imag();
        }
        std::copy_n(slopes.begin(), d_unknowns - d_delay, gradient + d_delay);
    }
}

bool JointRefiner::factor(double damping)
{
    const auto& aperture = d_fit.aperture;
    const double noise = d_fit.gain_variance();
    for (double floor = least_damping; floor < 10; floor *= damping_growth) {
        for (std::size_t path = 0; path < d_fit.paths.size(); ++path) {
            const auto& state = d_states[path];
            float* diagonal = &d_diagonal[d_unknowns * path];
            const double still =
                floor + damping + state.damping +
                std::min(steady_power * noise / std::pow(state.magnitude, 2), pinned);
            std::fill_n(diagonal, d_delay, static_cast<float>(floor + state.ridge));
            std::fill(diagonal + d_delay, diagonal + d_unknowns, static_cast<float>(still));
            if (aperture.tones() == 1)
                diagonal[d_delay] = pinned;
            const int last = d_unknowns - 1;
            if (d_fit.paths[path].direction.outward * d_gradient[d_unknowns * path + last] > 0)
                diagonal[last] = pinned;
        }
        if (d_system.factor(d_diagonal.data()))
            return true;
    }
    return false;
}

double JointRefiner::solve(double damping, bool tracking)
{
    d_fit.paths = d_start;
    const int count = static_cast<int>(d_start.size()), size = d_unknowns * count;
    double expected = 0;
    for (int attempt = 0; attempt < most_shortenings; ++attempt) {
        if (!factor(damping))
            return 0;
        std::copy_n(d_gradient.begin(), size, d_step.begin());
        d_system.forward(d_step.data());
        expected = tracking ? shrink_motion() : 0;
        d_system.backward(d_step.data());
        bool short_enough = true;
        for (int path = 0; path < count; ++path) {
            const double excess = step_length(path) / longest_step;
            if (excess > 1) {
                auto& own = d_states[path].damping;
                own = 2 * excess * std::max(own, firm_damping);
                short_enough = false;
            }
        }
        if (short_enough)
            break;
    }
    for (int index = 0; index < size; ++index) {
        const double step = d_step[index];
        const bool is_gain = index % d_unknowns < d_delay;
        expected += step * (d_gradient[index] + (is_gain ? 0 : d_diagonal[index] * step));
    }
    return expected;
}

double JointRefiner::shrink_motion()
{
    // Halfway through the solve the step's noise is white, so James and Stein's factor applies:
    // it lowers the expected error whatever the motion. Returns what that adds to the forecast.
    const int size = d_unknowns * static_cast<int>(d_start.size());
    double motion = 0;
    int terms = 0;
    for (int first = 0; first < size; first += d_unknowns)
        for (int index = first + d_delay; index < first + d_unknowns; ++index, ++terms)
            motion += std::pow(d_step[index], 2);
    const double noise = std::max(terms - 2, 0) * d_fit.gain_variance() / 2;
    const double kept = motion > 0 ? std::max(1 - noise / motion, least_motion_share) : 1;
    for (int first = 0; first < size; first += d_unknowns)
        for (int index = first + d_delay; index < first + d_unknowns; ++index)
            d_step[index] *= static_cast<float>(kept);
    return motion * kept * (1 - kept);
}

double JointRefiner::step_length(int path) const
{
    const float* step = &d_step[d_unknowns * path];
    float longest = 0;
    for (int unknown = d_delay; unknown < d_unknowns; ++unknown)
        longest = std::max(longest, std::abs(step[unknown]));
    return longest / d_states[path].magnitude;
}

double JointRefiner::nonlinearity() const
{
    double largest = 0;
    for (std::size_t path = 0; path < d_start.size(); ++path) {
        const float* step = &d_step[d_unknowns * path];
        const double squares = std::inner_product(step, step + d_unknowns, step, 0.0);
        largest = std::max(largest, squares / std::pow(d_states[path].magnitude, 2));
    }
    return largest;
}

void JointRefiner::take_step()
{
    for (std::size_t index = 0; index < d_start.size(); ++index) {
        const auto& state = d_states[index];
        const float* step = &d_step[d_unknowns * index];
        Step radians{};
        for (int unknown = d_delay; unknown < d_unknowns; ++unknown)
            radians[unknown - d_delay] =
                std::clamp(step[unknown] / state.magnitude, -longest_step, longest_step);
        auto& path = d_fit.paths[index];
        path = d_fit.aperture.moved(d_start[index], radians);
        for (int each = 0; each < d_polarisations; ++each)
            path.gain[each] +=
                state.phase[each] * std::complex<double>(step[2 * each], step[2 * each + 1]);
    }
    d_fit.rebuild_residual();
}

double JointRefiner::cost() const
{
    double total = d_fit.residual_power();
    for (std::size_t path = 0; path < d_fit.paths.size(); ++path)
        total += d_states[path].ridge * d_fit.paths[path].power();
    return total;
}

bool JointRefiner::crowded() const
{
    return std::any_of(d_states.begin(), d_states.begin() + d_fit.paths.size(),
                       [](const PathState& state) { return state.largest_overlap > crowding; });
}

double JointRefiner::own_share(int path)
{
    // The path's block of the inverse is the Gram matrix of these columns. The curvature along its
    // magnitude, with its other unknowns held and all other paths free, is then the reciprocal of
    // what Gram-Schmidt leaves of that column.
    const int first = d_unknowns * path, size = d_unknowns * static_cast<int>(d_fit.paths.size());
    const auto column = [&](int unknown) { return &d_columns[unknown * size]; };
    const auto dot = [&](int a, int b) {
        double sum = 0;
        for (int index = first; index < size; ++index)
            sum += static_cast<double>(column(a)[index]) * column(b)[index];
        return sum;
    };
    for (int unknown = d_unknowns - 1; unknown >= 0; --unknown) {
        float* values = column(unknown);
        std::fill_n(values, size, 0.0f);
        values[first + unknown] = 1;
        if (d_polarisations == 2 && (unknown == 0 || unknown == 2)) {
            // Of two gains, one column grows both, and the other trades one for the other.
            const auto [one, other] = d_states[path].share;
            values[first] = static_cast<float>(unknown == 0 ? one : -other);
            values[first + 2] = static_cast<float>(unknown == 0 ? other : one);
        }
        d_system.forward(values, first);
        for (int done = d_unknowns - 1; done > unknown; --done) {
            const auto share = static_cast<float>(dot(unknown, done) / dot(done, done));
            for (int index = first; index < size; ++index)
                values[index] -= share * column(done)[index];
        }
    }
    return 1 / dot(0, 0);
}

const std::vector<double>& JointRefiner::removal_costs()
{
    const int count = static_cast<int>(d_fit.paths.size());
    d_removal_costs.clear();
    for (const auto& path : d_fit.paths)
        d_removal_costs.push_back(path.power());
    build_curvature();
    if (!crowded())
        return d_removal_costs;
    set_ridges();
    std::fill(d_gradient.begin(), d_gradient.end(), 0.0f);
    for (int path = 0; path < count; ++path)
        d_states[path].damping = 0;
    if (!factor(0))
        return d_removal_costs;
    for (int path = 0; path < count; ++path) {
        if (d_states[path].largest_overlap <= crowding)
            continue;
        d_removal_costs[path] *= own_share(path);
        // Twins would merge halfway, which costs a quarter of what their own places suggest.
        if (d_states[path].largest_overlap > twins)
            d_removal_costs[path] /= 4;
    }
    return d_removal_costs;
}

} // namespace gr::fddcsi
