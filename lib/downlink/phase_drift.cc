// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/phase_drift.h"

#include "downlink/delay_grid.h"

#include <algorithm>

namespace gr::fddcsi::downlink
{

namespace
{

// The grid's best drift then lies well inside the main lobe, where a parabola fits.
constexpr int oversampling = 4;
// Each round fits a parabola at a quarter of the step before.
constexpr int refining_rounds = 4;
// Only keeps the fit of overlapping paths regular: the true noise is not known yet.
constexpr double assumed_noise = 1e-4;
// In units of the noise: what a drift must explain to be more than chance.
constexpr double significance = 10;

} // namespace

double find_phase_drift(const PilotSystem& system, const Matrix& gram, const RealVector& powers)
{
    const Eigen::Index paths = powers.size();
    const Cholesky factor(gram, assumed_noise * powers.cwiseInverse());
    Matrix whitened = system.matched_symbols();
    for (int symbol = 0; symbol < system.symbols(); ++symbol)
        whitened.col(symbol) = factor.whiten(whitened.col(symbol));

    // What a drift explains is the Fourier series of the symbols' autocorrelation.
    Vector lags(system.symbols());
    for (Eigen::Index lag = 0; lag < lags.size(); ++lag) {
        const Eigen::Index count = whitened.size() - lag * paths;
        lags[lag] = Eigen::Map<const Vector>(whitened.data(), count)
                        .dot(Eigen::Map<const Vector>(&whitened(0, lag), count));
    }
    const auto explained = [&](double turns) {
        const Complex back = std::polar(1.0, -2 * M_PI * turns);
        Complex sum = 0;
        for (Eigen::Index lag = lags.size(); lag--;)
            sum = sum * back + lags[lag];
        return 2 * sum.real() - lags[0].real();
    };

    const int places = oversampling * system.symbols();
    const double without = explained(0);
    double drift = 0, best = without, step = 1.0 / places;
    for (int place = 1; place < places; ++place)
        if (const double score = explained(place * step); score > best) {
            best = score;
            drift = place * step;
        }
    for (int round = 0; round < refining_rounds; ++round, step /= 4)
        drift +=
            step * peak_offset(explained(drift - step), explained(drift), explained(drift + step));

    const double with = explained(drift), pilots = system.pilots();
    const double noise = std::max(pilots - with, 0.0) / std::max(pilots - paths, 1.0);
    return pilots > 2 * paths && with - without > significance * noise ? drift : 0;
}

} // namespace gr::fddcsi::downlink
