// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "model/aligned_vector.h"

#include <complex>
#include <memory>
#include <mutex>

struct fftwf_plan_s;

namespace gr::fddcsi
{

/// An unnormalised FFT that plans once, quickly, and then allocates nothing.
class Fft
{
public:
    enum class Direction { forward, inverse };

    Fft(int size, Direction direction);

    int size() const { return static_cast<int>(d_input.size()); }

    /// Zero at first, and left as it is by `execute`, so zero padding is written once.
    std::complex<float>* input() { return d_input.data(); }
    const std::complex<float>* output() const { return d_output.data(); }
    void execute();

    /// Transforms other buffers. They must be distinct, and 16-byte aligned.
    void execute(const std::complex<float>* input, std::complex<float>* output) const;

    /// The least size from `least` up that transforms quickly: 2^k, 3·2^k or 5·2^k.
    static int fast_size(int least);

    /// FFTW has one planner in a process and it is not thread-safe. Whoever else plans must
    /// hand over their lock before the first `Fft` is made.
    static void share_planner_lock(std::mutex& lock);

private:
    struct DestroyPlan {
        void operator()(fftwf_plan_s* plan) const;
    };

    AlignedVector<std::complex<float>> d_input, d_output;
    std::unique_ptr<fftwf_plan_s, DestroyPlan> d_plan;
};

} // namespace gr::fddcsi
