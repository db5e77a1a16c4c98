// SPDX-License-Identifier: GPL-3.0-or-later
// Stock blocks plan FFTs in the same process, so the core takes their lock once this library loads.
#include "model/fft.h"

#include <gnuradio/fft/fft.h>

namespace
{

[[maybe_unused]] const bool shared =
    (gr::fddcsi::Fft::share_planner_lock(gr::fft::planner::mutex()), true);

} // namespace
