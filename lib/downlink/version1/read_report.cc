// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/version1/basis.h"
#include "downlink/version1/payload.h"

#include <limits>
#include <stdexcept>

namespace gr::fddcsi::downlink
{

Report read_report(const Model& model, const std::vector<std::uint8_t>& bytes)
{
    if (bytes.size() > payload_limit(model))
        throw std::invalid_argument("the report is longer than its plan allows");
    if (bytes.empty() || model.paths.empty())
        return {};
    const Payload payload = decode(model, bytes);
    const Band& band = model.band;

    std::vector<Path> paths = model.paths;
    std::vector<Term> terms = announced_terms(model);
    for (const auto [delay, direction] : payload.found) {
        const auto more = found_terms(model, static_cast<int>(paths.size()));
        terms.insert(terms.end(), more.begin(), more.end());
        paths.push_back({1.0 * delay / found_grid / band.subcarriers,
                         1.0 * direction / found_grid / band.antennas});
    }

    Report report;
    Vector coordinates(terms.size());
    for (std::size_t index = 0; index < terms.size(); ++index) {
        coordinates[index] = payload.points[index].value() * from_steps(payload.spacing / 2.0);
        report.terms += payload.points[index].ring() > 0;
    }
    // The basis is triangular, so terms after the last coordinate have no gain either.
    while (!terms.empty() && coordinates[terms.size() - 1] == 0.0)
        terms.pop_back();
    const Vector gains =
        report_basis(channel_gram(model, paths, terms)).to_gains(coordinates.head(terms.size()));
    constexpr double largest_shape = 3;
    if (!(largest_shape * gains.cwiseAbs().sum() < std::numeric_limits<float>::max()))
        throw std::invalid_argument("the report's gains are too large for a complex64 channel");

    report.channel = expand(std::move(paths), terms, gains);
    report.common_delay = 1.0 * payload.common_delay / common_delay_grid(model) / band.subcarriers;
    report.nmse = from_steps(-payload.accuracy);
    report.mismatch = payload.mismatch;
    report.regularised = payload.regularised;
    return report;
}

} // namespace gr::fddcsi::downlink
