// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>

/// How often this thread has taken memory from the heap, through C or C++.
std::size_t allocation_count();
