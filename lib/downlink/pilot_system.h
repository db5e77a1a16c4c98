// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "downlink/cholesky.h"
#include "downlink/rows.h"
#include "downlink/terms.h"

namespace gr::fddcsi::downlink
{

/// The linear system `received = A · gains + noise`, where A has a column for each term.
///
/// A is never formed: terms that differ only across tones share one stored response.
class PilotSystem
{
public:
    /// Takes `scale` times the received pilots.
    PilotSystem(const Model& model, const PilotGrid& grid, const std::complex<float>* weights,
                const Complex* received, double scale);

    /// Appends terms whose anchors have none yet.
    void add(const std::vector<Anchor>& anchors, const std::vector<Term>& terms);
    /// Takes a delay, in turns from tone to tone, out of the received pilots.
    void remove_delay(double per_tone);
    /// Takes a phase drift, in turns from symbol to symbol, out of them.
    void remove_drift(double per_symbol);

    int symbols() const { return d_symbols; }
    const Tones& tones() const { return d_tones; }
    int pilots() const { return d_tones.size() * d_repeats; }
    const std::vector<Term>& terms() const { return d_terms; }
    /// Aᴴ · A
    const Matrix& gram() const { return d_gram; }
    /// Aᴴ · received
    Vector matched() const;
    /// For a plane-wave term, its entry of `matched` before the sum over tones.
    Row matched_tones(int term) const;
    /// The same before the sum over symbols.
    Vector matched_symbols(int term) const;
    /// For each antenna, what `gains` leave of the pilots, matched to that antenna's weights.
    std::vector<Row> residual_by_antenna(const Vector& gains) const;

private:
    struct Response {
        Row pilots;
        Row folded;                                ///< To the folded weights, if there are any.
        std::array<int, degrees> term{-1, -1, -1}; ///< By tone degree.
    };

    void add_responses(const Anchor& anchor, int antenna_degrees);
    /// The plane wave's response to some weights, for each degree across the array.
    std::array<Row, degrees> respond(const PlaneWave& plane_wave, const Row& weights,
                                     int antenna_degrees) const;
    void extend_gram(std::size_t first_response);
    /// Calls `visit(symbol, index in a row, lane)` for each pilot.
    template <typename Visit>
    void for_each_pilot(Visit visit) const;

    const Model& d_model;
    Tones d_tones;
    int d_repeats, d_symbols;
    Row d_weights;        ///< [block, repeat, antenna]
    Row d_folded_weights; ///< The same with fewer repeats, for the Gram matrix; or none.
    Row d_received;       ///< [repeat, block], as the responses are.
    std::vector<Response> d_responses;
    std::vector<Term> d_terms;
    std::vector<int> d_response_of;
    Matrix d_gram;
};

} // namespace gr::fddcsi::downlink
