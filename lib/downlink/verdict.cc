// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/verdict.h"

#include <algorithm>

namespace gr::fddcsi::downlink
{

namespace
{

// Fitted to the true errors on ray-traced, measured, clustered and specular channels. The
// posterior overstates the error where paths have no spread, and understates it where they have.
constexpr double specular_factor = 0.8, spread_factor = 0.65, most_spread = 1.7;
// What stays unfound, over the faintest findable power, for each path that was found.
constexpr double unfound_share = 0.14;

// The model does not fit if more than this share of the channel is unexpectedly outside it,
constexpr double most_unmodelled = 0.1;
// or needs more than the announced plane waves,
constexpr double most_unforeseen = 0.5;
// or is noise in the fit;
constexpr double most_noise = 0.3;
// or this share is, while the pilots are this many times noisier than the uplink promised.
constexpr double suspect_noise = 0.08, suspect_surprise = 8;

/// Whether two announced anchors lie within one resolution cell.
bool crowded(const Model& model)
{
    const auto& anchors = model.anchors;
    for (auto one = anchors.begin(); one != anchors.end(); ++one)
        for (auto other = anchors.begin(); other != one && !one->ambiguous; ++other)
            if (std::abs(one->per_tone - other->per_tone) * model.band.subcarriers < 1 &&
                std::abs(one->per_antenna - other->per_antenna) * model.band.antennas < 1)
                return true;
    return false;
}

double expected_error(const Model& model, const Expansion& channel, const Evidence& evidence)
{
    const double anchors = channel.anchors.size(), found = anchors - model.anchors.size();
    const double spread =
        std::clamp<double>(evidence.freedom / anchors - 1, crowded(model), most_spread);
    const double missed =
        model.unannounced * evidence.power + unfound_share * found * evidence.faintest;
    return evidence.noise * (specular_factor + spread_factor * spread) +
           std::max(evidence.unmodelled, missed);
}

bool misfits(const Model& model, const Evidence& evidence)
{
    const double power = evidence.power, unannounced = model.unannounced * power;
    return evidence.unmodelled - 2 * unannounced >
               most_unmodelled * (power + evidence.unmodelled) ||
           evidence.foreseen + unannounced < (1 - most_unforeseen) * (power + evidence.noise) ||
           evidence.noise > most_noise * power ||
           (evidence.noise > suspect_noise * power &&
            evidence.pilot_noise > suspect_surprise * evidence.expected_pilot_noise);
}

} // namespace

Verdict judge(const Model& model, const Expansion& channel, const Evidence& evidence)
{
    const double error = expected_error(model, channel, evidence);
    if (!misfits(model, evidence) && !bent_wavefronts(model.band, channel))
        return {error, false};
    // Mixed pilots make a misfit look like noise. The uplink says how much of it is noise.
    const double misfit = evidence.pilot_noise - 2 / (1 + model.snr);
    return {std::max(error, evidence.noise + misfit), true};
}

} // namespace gr::fddcsi::downlink
