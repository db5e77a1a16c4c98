// SPDX-License-Identifier: GPL-3.0-or-later
// The receiver's own loops beside the nearest VOLK calls, on one symbol of 1200 tones:
//
//   g++ -O3 -DNDEBUG -fcx-limited-range -Ilib -o build/kernels benchmarks/kernels.cc
//       lib/waveform/kernels.cc lib/model/simd.cc -lvolk && build/kernels
#include "waveform/kernels.h"

#include <volk/volk.h>
#include <volk/volk_alloc.hh>

#include <algorithm>
#include <cstdio>
#include <ctime>

using namespace gr::fddcsi::waveform;

template <typename Job>
double seconds(Job job)
{
    const std::clock_t start = std::clock();
    for (int call = 0; call < 1000; ++call)
        job();
    return double(std::clock() - start) / CLOCKS_PER_SEC;
}

template <typename Ours, typename Theirs>
void compare(const char* name, Ours ours, Theirs theirs)
{
    double own = INFINITY, volk = INFINITY;
    for (int run = 0; run < 20; ++run) {
        own = std::min(own, seconds(ours));
        volk = std::min(volk, seconds(theirs));
    }
    std::printf("| `%s` | %.0f | %.1f |\n", name, own * 1e6, volk / own);
}

int main()
{
    constexpr int tones = 1200, block = 256;
    volk::vector<Sample> inputs(2 * tones, {0.6f, 0.8f}), outputs(2 * tones);
    volk::vector<float> reals(4 * tones, 1);
    const Sample *a = inputs.data(), *b = a + tones;
    Sample *out = outputs.data(), *scratch = out + tones, sum;
    const auto* parts = reinterpret_cast<const float*>(a);
    float *power = reals.data(), *spare = power + 2 * tones, total;
    std::uint32_t index;

    std::puts("| Loop | Ours, ns | VOLK's time over ours |\n|---|---|---|");
    compare(
        "copy_and_sum", [&] { copy_and_sum(a, b, out, block); },
        [&] {
            std::copy_n(a, block, out);
            volk_32fc_x2_conjugate_dot_prod_32fc(&sum, a, b, block);
            for (const Sample* samples : {a, b}) {
                const auto* floats = reinterpret_cast<const float*>(samples);
                volk_32f_x2_dot_prod_32f(&total, floats, floats, 2 * block);
                volk_32fc_32f_dot_prod_32fc(&sum, samples, power, block);
            }
            volk_32f_x2_multiply_32f(spare, parts, parts, 2 * block);
            volk_32f_index_max_32u(&index, spare, 2 * block);
        });
    compare(
        "subtract_multiply", [&] { subtract_multiply(out, a, b[0], b, tones); },
        [&] {
            volk_32fc_x2_add_32fc(out, a, b, tones);
            volk_32fc_x2_multiply_32fc(out, out, b, tones);
        });
    compare(
        "add_conjugate_product", [&] { add_conjugate_product(out, a, b, tones); },
        [&] {
            volk_32fc_x2_multiply_conjugate_32fc(scratch, a, b, tones);
            volk_32fc_x2_add_32fc(out, out, scratch, tones);
        });
    compare(
        "add_power", [&] { add_power(power, a, tones); },
        [&] {
            volk_32fc_magnitude_squared_32f(spare, a, tones);
            volk_32f_x2_add_32f(power, power, spare, tones);
        });
    compare(
        "largest_part", [&] { largest_part(a, tones); },
        [&] {
            volk_32f_x2_multiply_32f(spare, parts, parts, 2 * tones);
            volk_32f_index_max_32u(&index, spare, 2 * tones);
        });
    compare(
        "fill_ramp", [&] { fill_ramp(out, tones, {0.1, 0.01}); },
        [&] {
            Sample phase = 1;
            volk_32fc_s32fc_x2_rotator_32fc(out, a, b[0], &phase, tones);
        });
}
