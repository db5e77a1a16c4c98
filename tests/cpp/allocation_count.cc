// SPDX-License-Identifier: GPL-3.0-or-later
// FFTW allocates with the C library, so replacing operator new would not be enough.
#include "allocation_count.h"

#include <cerrno>
#include <cstdlib>

namespace
{
thread_local std::size_t count = 0;
}

std::size_t allocation_count()
{
    return count;
}

#ifndef __has_feature
#define __has_feature(feature) 0
#endif

extern "C" {

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__) ||                               \
    __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)

// A sanitizer owns the allocator, and calls this.
void __sanitizer_malloc_hook(const volatile void*, std::size_t)
{
    ++count;
}

#if defined(__SANITIZE_THREAD__) || __has_feature(thread_sanitizer)
// This one does not call it for memalign, which FFTW uses.
void* __interceptor_memalign(std::size_t, std::size_t);

void* memalign(std::size_t alignment, std::size_t size) noexcept
{
    ++count;
    return __interceptor_memalign(alignment, size);
}
#endif

#else

void* __libc_malloc(std::size_t);
void* __libc_memalign(std::size_t, std::size_t);

void* malloc(std::size_t size) noexcept
{
    ++count;
    return __libc_malloc(size);
}

void* memalign(std::size_t alignment, std::size_t size) noexcept
{
    ++count;
    return __libc_memalign(alignment, size);
}

void* aligned_alloc(std::size_t alignment, std::size_t size) noexcept
{
    return memalign(alignment, size);
}

int posix_memalign(void** result, std::size_t alignment, std::size_t size) noexcept
{
    *result = memalign(alignment, size);
    return *result ? 0 : ENOMEM;
}

#endif
}
