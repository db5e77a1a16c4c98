// SPDX-License-Identifier: GPL-3.0-or-later
#include "model/simd.h"

#include <cstdlib>
#include <string_view>

namespace gr::fddcsi::simd
{

bool uses_avx2()
{
#ifdef __x86_64__
    static const bool chosen = [] {
        const char* wanted = std::getenv("FDDCSI_SIMD");
        if (wanted && std::string_view(wanted) == "portable")
            return false;
        return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    }();
    return chosen;
#else
    return false;
#endif
}

} // namespace gr::fddcsi::simd
