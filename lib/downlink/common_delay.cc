// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/common_delay.h"

#include "downlink/delay_grid.h"

#include <algorithm>
#include <numeric>

namespace gr::fddcsi::downlink
{

namespace
{

// The search trusts the uplink's powers only down to this share of the pilots' energy, or a weak
// path would explain a strong one's pilots as well as that does itself.
constexpr double model_error = 3e-3;
// The grid's best delay then loses under 10% of its peak.
constexpr int oversampling = 3;
// Overlapping paths blur the rough score, so this many of its best delays are scored exactly.
constexpr std::size_t shortlist = 48;
// Each round fits a parabola at a quarter of the step before.
constexpr int refining_rounds = 3;
// Keeps the fit of noiseless pilots regular.
constexpr double least_noise = 1e-6;
// A far delay must explain this much more than the best one near zero.
constexpr double far_margin = 1.05;
// In units of the noise: what a delay must explain to be more than chance.
constexpr double significance = 10;

class Search
{
public:
    Search(const PilotSystem& system, const Matrix& gram, const RealVector& powers)
        : d_system(system), d_powers(powers), d_gram(gram)
    {
        for (int path = 0; path < powers.size(); ++path)
            d_matched.push_back(system.matched_tones(path));
    }

    Cholesky factor(double noise) const { return {d_gram, noise * d_powers.cwiseInverse()}; }

    double explained(const Cholesky& factor, double delay) const
    {
        const Row ramp = d_system.tones().ramp(0, delay);
        Vector matched(d_matched.size());
        for (std::size_t path = 0; path < d_matched.size(); ++path)
            matched[path] = inner(ramp, d_matched[path]);
        return factor.whiten(matched).squaredNorm();
    }

    /// Shortlists delays as if the paths were orthogonal, and then ranks those exactly.
    double coarse(const DelayGrid& grid) const
    {
        const double noise = model_error * d_system.pilots();
        Eigen::MatrixXcf spectra(grid.size(), d_matched.size());
        Eigen::VectorXf rough = Eigen::VectorXf::Zero(grid.size());
        for (std::size_t path = 0; path < d_matched.size(); ++path) {
            std::copy_n(grid.transform(d_matched[path]), grid.size(), &spectra(0, path));
            const double energy = d_gram(path, path).real() + noise / d_powers[path];
            rough += spectra.col(path).cwiseAbs2() / static_cast<float>(energy);
        }
        std::vector<int> bins(grid.size());
        std::iota(bins.begin(), bins.end(), 0);
        if (bins.size() > shortlist) {
            // Zero keeps its place, whatever its rough score.
            std::nth_element(bins.begin() + 1, bins.begin() + shortlist, bins.end(),
                             [&](int a, int b) { return rough[a] > rough[b]; });
            bins.resize(shortlist);
        }
        const Cholesky whitener = factor(noise);
        double best = 0, best_score = -1;
        for (const int bin : bins) {
            const Vector matched = spectra.row(bin).cast<Complex>();
            const double delay = std::remainder(bin * grid.step(), grid.period());
            const bool far = std::abs(delay) > grid.resolution() / 2;
            const double score = whitener.whiten(matched).squaredNorm() / (far ? far_margin : 1);
            if (score > best_score) {
                best = delay;
                best_score = score;
            }
        }
        return best;
    }

    double refine(const Cholesky& factor, double delay, double step) const
    {
        for (int round = 0; round < refining_rounds; ++round, step /= 4)
            delay += step * peak_offset(explained(factor, delay - step), explained(factor, delay),
                                        explained(factor, delay + step));
        return delay;
    }

private:
    const PilotSystem& d_system;
    const RealVector& d_powers;
    const Matrix& d_gram;
    std::vector<Row> d_matched;
};

} // namespace

double find_common_delay(const Model& model, const PilotSystem& system, const Matrix& gram,
                         const RealVector& powers)
{
    const DelayGrid grid(system.tones(), oversampling);
    const Search search(system, gram, powers);
    const double pilots = system.pilots(), coarse = search.coarse(grid);
    const double unexplained = 1 - search.explained(search.factor(least_noise), coarse) / pilots;
    const Cholesky factor = search.factor(std::max(unexplained, least_noise));
    const double delay = search.refine(factor, coarse, 1.5 * grid.step());

    const double explained = search.explained(factor, delay);
    const double gain = explained - search.explained(factor, 0);
    double price = significance * (pilots - explained) / std::max(pilots - powers.size(), 1.0);
    if (model.feedback_bits) // About what the delay's bits would gain if the terms had them.
        price = std::max(price, pilots * std::pow(8.0 / model.feedback_bits, 3));
    return gain > price ? delay : 0;
}

} // namespace gr::fddcsi::downlink
