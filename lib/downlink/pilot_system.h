// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "downlink/cholesky.h"
#include "downlink/rows.h"

namespace gr::fddcsi::downlink
{

/// The linear system `received = A · gains + noise`, where A has a column for each term.
///
/// A is never formed. It is applied through the channel on the pilots' tones, and entries of
/// Aᴴ · A, which cost the most, are computed only for terms that a fit asks for.
class PilotSystem
{
public:
    /// Takes `scale` times the received pilots.
    PilotSystem(const Model& model, const PilotGrid& grid, const std::complex<float>* weights,
                const Complex* received, double scale);

    /// Appends paths and their terms.
    void add(const std::vector<Path>& paths, const std::vector<Term>& terms);
    /// Takes a delay out of the received pilots.
    void remove_delay(double delay);
    /// Takes a phase drift, in turns from symbol to symbol, out of them.
    void remove_drift(double per_symbol);

    int symbols() const { return d_symbols; }
    const Tones& tones() const { return d_tones; }
    int pilots() const { return d_tones.size() * d_repeats; }
    const std::vector<Path>& paths() const { return d_paths; }
    const std::vector<Term>& terms() const { return d_terms; }

    /// The first `most` of some terms, leaving out spread terms whose entries would take too long.
    std::vector<int> affordable(const std::vector<int>& terms, std::size_t most) const;
    /// The lower triangle of Aᴴ · A, for some terms.
    Matrix gram(const std::vector<int>& terms);
    /// Its diagonal for all terms, judged from a sample of the pilots until `gram` gives it.
    const RealVector& energies() const { return d_energies; }

    /// [block, antenna]: the pilots of each tone, matched to each antenna's weights.
    const Row& by_antenna() const { return d_by_antenna; }
    /// The same of what `gains` leave of the pilots.
    Row residual_by_antenna(const Vector& gains) const;
    /// Aᴴ · values, from the values by antenna.
    Vector match(const Row& by_antenna) const;

    /// The received pilots matched to a path's plane wave, before the sum over tones.
    Row matched_tones(int path) const;
    /// [path, symbol]: the same before the sum over symbols. `gram` has had the plane waves.
    Matrix matched_symbols() const;

private:
    /// A column of A without its shape across tones. Up to three terms share one.
    struct Column {
        int path, antenna_degree;
    };

    /// Some columns for the Gram matrix, in every `stride`-th block of tones.
    std::vector<Row> form(const std::vector<Column>& columns, int stride) const;
    /// The fewest weights that give the same Gram matrix.
    const Row& gram_weights() const { return d_folded.empty() ? d_weights : d_folded; }
    void measure_energies(std::size_t first_term);
    void match_antennas();
    Matrix matched_symbols_without_columns() const;
    /// Calls `visit(symbol, index in a row, lane)` for each pilot.
    template <typename Visit>
    void for_each_pilot(Visit visit) const;

    const Model& d_model;
    Tones d_tones;
    ArrayShapes d_shapes;
    int d_antennas, d_repeats, d_symbols;
    Row d_weights;  ///< [block, repeat, antenna]
    Row d_folded;   ///< The same with a repeat for each antenna, if that halves them; or none.
    Row d_received; ///< [block, repeat], as the columns are.
    Row d_by_antenna;

    std::vector<Path> d_paths;
    std::vector<PathResponse> d_responses;
    std::vector<Term> d_terms;
    RealVector d_energies;

    std::vector<Row> d_columns;                        ///< Those formed so far.
    std::vector<std::array<int, degrees>> d_column_of; ///< [path][antenna degree]; or -1.
    Correlations d_correlations;                       ///< Of `d_columns`.
};

} // namespace gr::fddcsi::downlink
