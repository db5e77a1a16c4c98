// SPDX-License-Identifier: GPL-3.0-or-later
#include "model/fft.h"

#include <fftw3.h>

#include <algorithm>
#include <stdexcept>

namespace gr::fddcsi
{
namespace
{

std::mutex own_lock;
std::mutex* planner_lock = &own_lock;

fftwf_complex* to_fftw(const std::complex<float>* values)
{
    return reinterpret_cast<fftwf_complex*>(const_cast<std::complex<float>*>(values));
}

} // namespace

Fft::Fft(int size, Direction direction)
{
    if (size < 1)
        throw std::invalid_argument("an FFT needs at least one point");
    d_input.resize(size);
    d_output.resize(size);
    const std::lock_guard guard(*planner_lock);
    // Measuring would take tenths of a second, and pick another plan from run to run.
    d_plan.reset(fftwf_plan_dft_1d(size, to_fftw(input()), to_fftw(output()),
                                   direction == Direction::forward ? FFTW_FORWARD : FFTW_BACKWARD,
                                   FFTW_ESTIMATE | FFTW_PRESERVE_INPUT));
    if (!d_plan)
        throw std::runtime_error("FFTW could not plan a transform");
}

void Fft::execute()
{
    fftwf_execute(d_plan.get());
}

void Fft::execute(const std::complex<float>* input, std::complex<float>* output) const
{
    fftwf_execute_dft(d_plan.get(), to_fftw(input), to_fftw(output));
}

int Fft::fast_size(int least)
{
    const auto doubled_to_fit = [least](int size) {
        while (size < least)
            size *= 2;
        return size;
    };
    return std::min({doubled_to_fit(1), doubled_to_fit(3), doubled_to_fit(5)});
}

void Fft::share_planner_lock(std::mutex& lock)
{
    planner_lock = &lock;
}

void Fft::DestroyPlan::operator()(fftwf_plan_s* plan) const
{
    const std::lock_guard guard(*planner_lock);
    fftwf_destroy_plan(plan);
}

} // namespace gr::fddcsi
