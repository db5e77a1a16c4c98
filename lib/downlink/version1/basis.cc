// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/version1/basis.h"

#include "downlink/ramp_products.h"

namespace gr::fddcsi::downlink
{

Matrix channel_gram(const Model& model, const std::vector<Path>& paths,
                    const std::vector<Term>& terms)
{
    const Band& band = model.band;
    const double usable = band.subcarriers - std::count(band.mask.begin(), band.mask.end(), 0);
    const auto shapes = array_shapes(band.antennas);
    // The two Gauss-Legendre nodes of the band.
    const double stretch = model.narrowband ? 0
                                            : band.subcarriers * band.subcarrier_spacing /
                                                  band.carrier / std::sqrt(12.0);
    std::vector<std::vector<Complex>> low, high;
    for (const Path& path : paths) {
        low.push_back(steering(band.antennas, path.direction * (1 - stretch)));
        high.push_back(steering(band.antennas, path.direction * (1 + stretch)));
    }
    const Correlations across_tones = ramp_products(band, paths);
    Correlations across_array(paths.size());
    for (std::size_t left = 0; left < paths.size(); ++left)
        for (std::size_t right = 0; right <= left; ++right) {
            Products mean = correlate(shapes, low[left], low[right]);
            const Products above = correlate(shapes, high[left], high[right]);
            for (std::size_t place = 0; place < mean.sums.size(); ++place)
                mean.sums[place] = (mean.sums[place] + above.sums[place]) * (0.5 / usable);
            across_array[left].push_back(mean);
        }

    Matrix gram(terms.size(), terms.size());
    for (std::size_t column = 0; column < terms.size(); ++column)
        for (std::size_t row = column; row < terms.size(); ++row) {
            const int left = terms[row].path, right = terms[column].path;
            const auto [a, c] = kinds[terms[row].kind];
            const auto [b, d] = kinds[terms[column].kind];
            gram(row, column) =
                entry(across_tones, left, right, a, b) * entry(across_array, left, right, c, d);
        }
    return gram;
}

Cholesky report_basis(const Matrix& channel_gram)
{
    constexpr double softening = 1e-4;
    return {channel_gram, RealVector::Constant(channel_gram.rows(), softening)};
}

Expansion expand(std::vector<Path> paths, const std::vector<Term>& terms, const Vector& gains)
{
    std::vector<Gains> by_path(paths.size());
    for (std::size_t index = 0; index < terms.size(); ++index)
        by_path[terms[index].path][terms[index].kind] = gains[index];
    return {std::move(paths), std::move(by_path)};
}

} // namespace gr::fddcsi::downlink
