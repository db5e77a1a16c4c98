// SPDX-License-Identifier: GPL-3.0-or-later
#include "downlink/basis.h"

#include "downlink/rows.h"

namespace gr::fddcsi::downlink
{

Matrix channel_gram(const Model& model, const std::vector<Anchor>& anchors,
                    const std::vector<Term>& terms)
{
    const Band& band = model.band;
    const Tones tones = Tones::usable(band);
    const auto shapes = array_shapes(band.antennas);
    // The two Gauss-Legendre nodes of the band.
    const double stretch = model.narrowband ? 0
                                            : band.subcarriers * band.subcarrier_spacing /
                                                  band.carrier / std::sqrt(12.0);
    std::vector<Row> ramps;
    std::vector<std::vector<Complex>> low, high;
    for (const Anchor& anchor : anchors) {
        ramps.push_back(tones.ramp(0, anchor.per_tone));
        low.push_back(steering(band.antennas, anchor.per_antenna * (1 - stretch)));
        high.push_back(steering(band.antennas, anchor.per_antenna * (1 + stretch)));
    }
    std::vector<std::vector<int>> terms_of(anchors.size());
    for (std::size_t index = 0; index < terms.size(); ++index)
        terms_of[terms[index].anchor].push_back(static_cast<int>(index));

    Matrix gram(terms.size(), terms.size());
    for (std::size_t left = 0; left < anchors.size(); ++left)
        for (std::size_t right = 0; right <= left; ++right) {
            const auto across_tones = tones.correlate(ramps[left], ramps[right]);
            const auto below = correlate(shapes, low[left], low[right]);
            const auto above = correlate(shapes, high[left], high[right]);
            for (const int row : terms_of[left])
                for (const int column : terms_of[right]) {
                    const auto [a, c] = kinds[terms[row].kind];
                    const auto [b, d] = kinds[terms[column].kind];
                    gram(row, column) =
                        across_tones[a][b] * (below[c][d] + above[c][d]) / (2.0 * tones.size());
                    gram(column, row) = std::conj(gram(row, column));
                }
        }
    return gram;
}

Cholesky report_basis(const Matrix& channel_gram)
{
    return {channel_gram, RealVector::Constant(channel_gram.rows(), 1e-4)};
}

Expansion expand(std::vector<Anchor> anchors, const std::vector<Term>& terms, const Vector& gains)
{
    std::vector<Gains> by_anchor(anchors.size());
    for (std::size_t index = 0; index < terms.size(); ++index)
        by_anchor[terms[index].anchor][terms[index].kind] = gains[index];
    return {std::move(anchors), std::move(by_anchor)};
}

} // namespace gr::fddcsi::downlink
