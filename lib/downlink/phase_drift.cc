// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/phase_drift.h"

#include "downlink/delay_grid.h"

#include <algorithm>

namespace gr::fddcsi::downlink
{

namespace
{

constexpr int oversampling = 4;
constexpr double assumed_noise = 1e-4;
// In units of the noise: what a drift must explain to be more than chance.
constexpr double significance = 10;

} // namespace

double find_phase_drift(const PilotSystem& system, const RealVector& powers)
{
    const Eigen::Index anchors = powers.size();
    const Cholesky factor(system.gram().topLeftCorner(anchors, anchors),
                          assumed_noise * powers.cwiseInverse());
    Matrix whitened(anchors, system.symbols());
    for (int anchor = 0; anchor < anchors; ++anchor)
        whitened.row(anchor) = system.matched_symbols(anchor);
    for (int symbol = 0; symbol < system.symbols(); ++symbol)
        whitened.col(symbol) = factor.whiten(whitened.col(symbol));

    Vector sum(anchors);
    const auto explained = [&](double turns) {
        const Complex back = std::polar(1.0, -2 * M_PI * turns);
        sum.setZero();
        for (int symbol = system.symbols(); symbol--;)
            sum = sum * back + whitened.col(symbol);
        return sum.squaredNorm();
    };

    const int places = oversampling * system.symbols();
    const double without = explained(0);
    double drift = 0, best = without, step = 1.0 / places;
    for (int place = 1; place < places; ++place)
        if (const double score = explained(place * step); score > best) {
            best = score;
            drift = place * step;
        }
    for (int round = 0; round < 4; ++round, step /= 4)
        drift +=
            step * peak_offset(explained(drift - step), explained(drift), explained(drift + step));

    const double with = explained(drift), pilots = system.pilots();
    const double noise = std::max(pilots - with, 0.0) / std::max(pilots - anchors, 1.0);
    return pilots > 2 * anchors && with - without > significance * noise ? drift : 0;
}

} // namespace gr::fddcsi::downlink
