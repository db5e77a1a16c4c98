// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/verdict.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::fddcsi::downlink
{

namespace
{

// The weights of `error_parts`, from `benchmarks/verdict.py --fit`. The last part counts in full.
constexpr double error_weights[] = {0.75, 0.48, 0.13, 0.21};
// Past this many spread terms for each path, more of them say no more about what they miss.
constexpr double most_spread = 1.7;
// The same holds past this many faint paths.
constexpr double most_faint = 3;

// The model does not fit if more than this share of the channel is unexpectedly outside it,
constexpr double most_unmodelled = 0.1;
// or needs more than the announced plane waves,
constexpr double most_unforeseen = 0.5;
// or is error in the fitted terms;
constexpr double most_noise = 0.3;
// or this share is, while the pilots are this many times noisier than the uplink promised.
constexpr double suspect_noise = 0.08, suspect_noise_ratio = 8;
// The announced SNR and unannounced share are rounded to powers of two, and are only guesses for
// the downlink, so they are allowed this factor.
constexpr double announced_slack = 2;

/// Whether two announced paths lie within one resolution cell.
bool crowded(const Model& model)
{
    const auto& paths = model.paths;
    for (auto one = paths.begin(); one != paths.end(); ++one)
        for (auto other = paths.begin(); other != one && !one->ambiguous; ++other)
            if (std::abs(one->delay - other->delay) * model.band.subcarriers < 1 &&
                std::abs(one->direction - other->direction) * model.band.antennas < 1)
                return true;
    return false;
}

/// How many announced paths the user could not have found. Stronger ones count in part.
double faint_paths(const Model& model, const Evidence& evidence)
{
    double total = 0, faint = 0;
    for (const Path& path : model.paths)
        total += std::exp2(-path.level);
    for (const Path& path : model.paths) {
        const double power = evidence.power * std::exp2(-path.level) / total;
        faint += power > evidence.faintest ? evidence.faintest / power : 1;
    }
    return faint;
}

bool misfits(const Model& model, const Evidence& evidence, double fit_error)
{
    const double power = evidence.power, unannounced = model.unannounced * power;
    return evidence.unmodelled - announced_slack * unannounced >
               most_unmodelled * (power + evidence.unmodelled) ||
           evidence.foreseen + unannounced < (1 - most_unforeseen) * (power + evidence.noise) ||
           fit_error > most_noise * power ||
           (evidence.noise > suspect_noise * power &&
            evidence.pilot_noise > suspect_noise_ratio * evidence.expected_pilot_noise);
}

} // namespace

std::vector<double> error_parts(const Model& model, const Evidence& evidence)
{
    const double paths = model.paths.size() + evidence.found;
    const double spread =
        std::clamp<double>(evidence.freedom / paths - 1, crowded(model), most_spread);
    return {
        evidence.noise,
        // Where paths have spread, their terms do not hold all of it.
        evidence.noise * spread,
        // Where many paths are faint, more lie below what the uplink can detect.
        evidence.noise * std::min(faint_paths(model, evidence), most_faint),
        // Each path that was found suggests others just too faint.
        evidence.faintest * std::sqrt(evidence.found),
        std::max(evidence.unmodelled, model.unannounced * evidence.power),
    };
}

Verdict judge(const Model& model, const Expansion& channel, const Evidence& evidence)
{
    const std::vector<double> parts = error_parts(model, evidence);
    const double fit_error = std::inner_product(parts.begin(), parts.end() - 1, error_weights, 0.0);
    const double error = fit_error + parts.back();
    if (!misfits(model, evidence, fit_error) && !bent_wavefronts(model.band, channel))
        return {error, false};
    // Mixed pilots make a misfit look like noise. The uplink says how much of it is noise.
    const double misfit = evidence.pilot_noise - announced_slack / (1 + model.snr);
    return {std::max(error, evidence.noise + misfit), true};
}

} // namespace gr::fddcsi::downlink
