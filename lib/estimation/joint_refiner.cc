// SPDX-License-Identifier: GPL-3.0-or-later
// The unknowns of an atom are scaled so that the curvature has a unit diagonal: its change of
// gain along and across its phase, and its steps in radians times its magnitude.
#include "estimation/joint_refiner.h"

#include "model/simd.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::fddcsi
{
namespace
{

constexpr int along = 0, across = 1, delay = 2, angle = 3;

// Damping is relative to the unit diagonal, and acts on delays and angles.
constexpr double least_damping = 2e-6; // covers the rounding of the curvature
constexpr double mild_damping = 1e-3;  // after a step that fell short of its forecast
constexpr double firm_damping = 1e-2;  // after one that failed, or went too far
constexpr double pinned = 1e6;
constexpr int most_retries = 4;

constexpr double longest_step = 0.5; // radians; further on, an atom is far from linear
constexpr double crowding = 0.1;     // a squared overlap that no sidelobe reaches
constexpr double twins = 0.9;
constexpr double least_motion_share = 0.25;

} // namespace

JointRefiner::JointRefiner(PathFit& fit)
    : d_fit(fit), d_unknowns(fit.aperture.antennas > 1 ? 4 : 3),
      d_system(d_unknowns * fit.max_atoms), d_states(fit.max_atoms), d_model(fit.max_atoms),
      d_gradient(d_unknowns * fit.max_atoms), d_step(d_gradient.size()),
      d_diagonal(d_gradient.size()), d_columns(d_unknowns * d_gradient.size())
{
    d_start.reserve(fit.max_atoms);
    d_removal_costs.reserve(fit.max_atoms);
}

bool JointRefiner::refine(int steps, double tolerance, bool tracking)
{
    const int count = static_cast<int>(d_fit.atoms.size());
    if (count == 0)
        return true;
    for (int atom = 0; atom < count; ++atom)
        d_states[atom].damping = 0;
    double damping = 0;
    for (int step = 0; step < steps; ++step) {
        build_curvature();
        set_ridges();
        build_gradient();
        d_start = d_fit.atoms;
        const double before = cost();
        // Single precision blurs the cost itself, and the residual that it is taken from.
        const double blur = 2e-7 * (before + std::sqrt(before * d_fit.sounding_power()));
        double expected = 0, gained = 0;
        for (int attempt = 0;; ++attempt) {
            expected = solve(damping, tracking && step == 0);
            if (expected < tolerance / 4 || attempt == most_retries) {
                if (attempt > 0) {
                    d_fit.atoms = d_start;
                    d_fit.rebuild_residual();
                }
                return true;
            }
            take_step();
            gained = before - cost();
            if (gained > -blur)
                break;
            damping = std::max(8 * damping, firm_damping);
        }
        // A step leaves more undone the longer it was, and the worse its forecast.
        const double error = std::max(std::abs(gained - expected) - blur, 0.0) / expected;
        if (gained * std::min(1.0, error + 100 * damping + nonlinearity()) < tolerance)
            return true;
        damping =
            error < 0.3 || gained > expected ? damping / 4 : std::max(2 * damping, mild_damping);
    }
    return false;
}

void JointRefiner::build_curvature()
{
    const auto& atoms = d_fit.atoms;
    const int count = static_cast<int>(atoms.size());
    const double least_magnitude = 1e-9 * std::sqrt(d_fit.sounding_power());
    d_system.resize(d_unknowns * count);
    for (int atom = 0; atom < count; ++atom) {
        auto& state = d_states[atom];
        const double magnitude = std::sqrt(std::norm(atoms[atom].gain));
        state.direction = magnitude > 0 ? atoms[atom].gain / magnitude : 1;
        state.magnitude = std::max(magnitude, least_magnitude);
        state.largest_overlap = 0;
        d_model[atom] = {};
    }
    simd::dispatch([&](auto) {
        for (int a = 0; a < count; ++a) {
            for (int b = a; b < count; ++b) {
                const Overlap raw = d_fit.overlaps(atoms[a], atoms[b]);
                auto &first = d_states[a], &second = d_states[b];
                const std::complex<float> turn(std::conj(first.direction) * second.direction);
                const auto plain = raw.plain * turn, t = raw.t * turn, u = raw.u * turn;
                const float tu = (raw.tu * turn).real();
                const float block[4][4] = {{plain.real(), -plain.imag(), t.imag(), u.imag()},
                                           {plain.imag(), plain.real(), -t.real(), -u.real()},
                                           {-t.imag(), -t.real(), (raw.tt * turn).real(), tu},
                                           {-u.imag(), -u.real(), tu, (raw.uu * turn).real()}};
                for (int i = 0; i < d_unknowns; ++i) {
                    float* target = d_system.row(d_unknowns * a + i) + d_unknowns * b;
                    std::copy_n(block[i], 3, target);
                    if (d_unknowns > angle)
                        target[angle] = block[i][angle];
                }
                const auto add_to = [](Correlation& model, double gain, std::complex<double> plain,
                                       std::complex<double> t, std::complex<double> u) {
                    model = {model.plain + gain * plain, model.t + gain * t, model.u + gain * u};
                };
                add_to(d_model[a], second.magnitude, plain, t, u);
                if (a == b)
                    continue;
                add_to(d_model[b], first.magnitude, std::conj(plain), std::conj(t), std::conj(u));
                for (auto* state : {&first, &second})
                    state->largest_overlap =
                        std::max<double>(state->largest_overlap, std::norm(plain));
            }
        }
    });
}

void JointRefiner::set_ridges()
{
    const double noise = d_fit.gain_variance();
    for (std::size_t atom = 0; atom < d_fit.atoms.size(); ++atom) {
        const auto& model = d_model[atom];
        auto& state = d_states[atom];
        const double local_power = std::norm(model.plain) + std::norm(model.t) + std::norm(model.u);
        // The prior narrows fourfold as two atoms come to coincide.
        const double weight = 1 + 3 * std::pow(state.largest_overlap, 2);
        state.ridge = noise > 0 ? weight * noise / (local_power + weight * noise) : 0;
    }
}

void JointRefiner::build_gradient()
{
    for (std::size_t atom = 0; atom < d_fit.atoms.size(); ++atom) {
        const auto& state = d_states[atom];
        const auto correlation = d_fit.correlate(d_fit.atoms[atom]);
        const auto back = std::conj(state.direction), plain = correlation.plain * back;
        const double slopes[] = {plain.real() - state.ridge * state.magnitude, plain.imag(),
                                 -(correlation.t * back).imag(), -(correlation.u * back).imag()};
        std::copy_n(slopes, d_unknowns, &d_gradient[d_unknowns * atom]);
    }
}

bool JointRefiner::factor(double damping)
{
    const auto& aperture = d_fit.aperture;
    const double noise = d_fit.gain_variance();
    for (double floor = least_damping; floor < 10; floor *= 8) {
        for (std::size_t atom = 0; atom < d_fit.atoms.size(); ++atom) {
            const auto& state = d_states[atom];
            float* diagonal = &d_diagonal[d_unknowns * atom];
            // An atom that the noise could have made should not wander.
            const double still = floor + damping + state.damping +
                                 std::min(4 * noise / std::pow(state.magnitude, 2), pinned);
            diagonal[along] = diagonal[across] = static_cast<float>(floor + state.ridge);
            diagonal[delay] = static_cast<float>(aperture.tones() > 1 ? still : pinned);
            if (d_unknowns > angle) {
                const double nu = d_fit.atoms[atom].nu;
                const bool blocked = std::abs(nu) >= aperture.max_nu &&
                                     nu * d_gradient[d_unknowns * atom + angle] > 0;
                diagonal[angle] = static_cast<float>(blocked ? pinned : still);
            }
        }
        if (d_system.factor(d_diagonal.data()))
            return true;
    }
    return false;
}

double JointRefiner::solve(double damping, bool tracking)
{
    d_fit.atoms = d_start;
    const int count = static_cast<int>(d_start.size()), size = d_unknowns * count;
    double expected = 0;
    for (int attempt = 0; attempt < 3; ++attempt) {
        if (!factor(damping))
            return 0;
        std::copy_n(d_gradient.begin(), size, d_step.begin());
        d_system.forward(d_step.data());
        expected = tracking ? shrink_motion() : 0;
        d_system.backward(d_step.data());
        bool short_enough = true;
        for (int atom = 0; atom < count; ++atom) {
            const double excess = step_length(atom) / longest_step;
            if (excess > 1) {
                auto& own = d_states[atom].damping;
                own = 2 * excess * std::max(own, firm_damping);
                short_enough = false;
            }
        }
        if (short_enough)
            break;
    }
    for (int index = 0; index < size; ++index) {
        const double step = d_step[index];
        const bool is_gain = index % d_unknowns < delay;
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
        for (int index = first + delay; index < first + d_unknowns; ++index, ++terms)
            motion += std::pow(d_step[index], 2);
    const double noise = std::max(terms - 2, 0) * d_fit.gain_variance() / 2;
    const double kept = motion > 0 ? std::max(1 - noise / motion, least_motion_share) : 1;
    for (int first = 0; first < size; first += d_unknowns)
        for (int index = first + delay; index < first + d_unknowns; ++index)
            d_step[index] *= static_cast<float>(kept);
    return motion * kept * (1 - kept);
}

double JointRefiner::step_length(int atom) const
{
    const float* step = &d_step[d_unknowns * atom];
    const float angle_step = d_unknowns > angle ? step[angle] : 0;
    return std::max(std::abs(step[delay]), std::abs(angle_step)) / d_states[atom].magnitude;
}

double JointRefiner::nonlinearity() const
{
    double largest = 0;
    for (std::size_t atom = 0; atom < d_start.size(); ++atom) {
        const float* step = &d_step[d_unknowns * atom];
        const double squares = std::inner_product(step, step + d_unknowns, step, 0.0);
        largest = std::max(largest, squares / std::pow(d_states[atom].magnitude, 2));
    }
    return largest;
}

void JointRefiner::take_step()
{
    for (std::size_t index = 0; index < d_start.size(); ++index) {
        const auto& state = d_states[index];
        const float* step = &d_step[d_unknowns * index];
        const auto radians = [&](int unknown) {
            return std::clamp(step[unknown] / state.magnitude, -longest_step, longest_step);
        };
        auto& atom = d_fit.atoms[index];
        atom = d_fit.aperture.moved(d_start[index], radians(delay),
                                    d_unknowns > angle ? radians(angle) : 0);
        atom.gain += state.direction * std::complex<double>(step[along], step[across]);
    }
    d_fit.rebuild_residual();
}

double JointRefiner::cost() const
{
    double total = d_fit.residual_power();
    for (std::size_t atom = 0; atom < d_fit.atoms.size(); ++atom)
        total += d_states[atom].ridge * std::norm(d_fit.atoms[atom].gain);
    return total;
}

bool JointRefiner::crowded() const
{
    return std::any_of(d_states.begin(), d_states.begin() + d_fit.atoms.size(),
                       [](const AtomState& state) { return state.largest_overlap > crowding; });
}

const std::vector<double>& JointRefiner::removal_costs()
{
    const int count = static_cast<int>(d_fit.atoms.size()), size = d_unknowns * count;
    d_removal_costs.clear();
    for (const auto& atom : d_fit.atoms)
        d_removal_costs.push_back(std::norm(atom.gain));
    build_curvature();
    if (!crowded())
        return d_removal_costs;
    set_ridges();
    std::fill(d_gradient.begin(), d_gradient.end(), 0.0f);
    for (int atom = 0; atom < count; ++atom)
        d_states[atom].damping = 0;
    if (!factor(0))
        return d_removal_costs;
    for (int atom = 0; atom < count; ++atom) {
        if (d_states[atom].largest_overlap <= crowding)
            continue;
        // The atom's block of the inverse is the Gram matrix of these columns. The curvature
        // along its gain, with its other unknowns held and all other atoms free, is then the
        // reciprocal of what Gram-Schmidt leaves of that column.
        const int first = d_unknowns * atom;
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
            d_system.forward(values, first + unknown);
            for (int done = d_unknowns - 1; done > unknown; --done) {
                const auto share = static_cast<float>(dot(unknown, done) / dot(done, done));
                for (int index = first; index < size; ++index)
                    values[index] -= share * column(done)[index];
            }
        }
        d_removal_costs[atom] /= dot(along, along);
        // Twins would merge halfway, which costs a quarter of what their own places suggest.
        if (d_states[atom].largest_overlap > twins)
            d_removal_costs[atom] /= 4;
    }
    return d_removal_costs;
}

} // namespace gr::fddcsi
