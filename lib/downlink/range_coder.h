// SPDX-License-Identifier: GPL-3.0-or-later
// An arithmetic coder in integers. A format is written once, as a template over these three
// classes: `code` takes a symbol and gives it back, except that the decoder gives what it reads.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

namespace gr::fddcsi::downlink
{

/// Symbol s of `count` owns the slots from `start(s)` up to `start(s + 1)`, and `start(0)` is 0.
/// There are at most 2^26 slots.
template <typename Start>
struct Alphabet {
    int count;
    Start start;
};

template <typename Start>
Alphabet(int, Start) -> Alphabet<Start>;

namespace range
{
inline constexpr int bytes = 7;
inline constexpr std::uint64_t whole = 1ull << 8 * bytes, least = whole >> 8;
} // namespace range

class BitCounter
{
public:
    template <typename Start>
    int code(int symbol, const Alphabet<Start>& alphabet)
    {
        const double slots = alphabet.start(symbol + 1) - alphabet.start(symbol);
        d_odds *= alphabet.start(alphabet.count) / slots;
        if (d_odds > 1e200) {
            d_bits = bits();
            d_odds = 1;
        }
        return symbol;
    }

    double bits() const { return d_bits + std::log2(d_odds); }

private:
    double d_bits = 0, d_odds = 1;
};

class Encoder
{
public:
    template <typename Start>
    int code(int symbol, const Alphabet<Start>& alphabet)
    {
        const std::uint64_t slot = d_range / alphabet.start(alphabet.count);
        add(slot * alphabet.start(symbol));
        d_range = slot * (alphabet.start(symbol + 1) - alphabet.start(symbol));
        for (; d_range < range::least; d_range <<= 8)
            shift();
        return symbol;
    }

    /// The shortest bytes that decode to the symbols when zeros follow them.
    std::vector<std::uint8_t> finish()
    {
        const auto to_multiple = [&](std::uint64_t unit) { return (unit - d_low % unit) % unit; };
        add(to_multiple(to_multiple(range::whole) < d_range ? range::whole : range::least));
        shift();
        while (!d_bytes.empty() && d_bytes.back() == 0)
            d_bytes.pop_back();
        return d_bytes;
    }

private:
    void add(std::uint64_t amount)
    {
        d_low += amount;
        bool carry = d_low >= range::whole;
        for (auto byte = d_bytes.rbegin(); carry && byte != d_bytes.rend(); ++byte)
            carry = ++*byte == 0;
        d_low %= range::whole;
    }

    void shift()
    {
        d_bytes.push_back(static_cast<std::uint8_t>(d_low / range::least));
        d_low = d_low % range::least << 8;
    }

    std::uint64_t d_low = 0, d_range = range::whole;
    std::vector<std::uint8_t> d_bytes;
};

/// Any bytes decode to valid symbols.
class Decoder
{
public:
    explicit Decoder(const std::vector<std::uint8_t>& bytes) : d_bytes(bytes)
    {
        for (int count = 0; count < range::bytes; ++count)
            shift();
    }

    template <typename Start>
    int code(int, const Alphabet<Start>& alphabet)
    {
        const std::uint64_t slot = d_range / alphabet.start(alphabet.count), place = d_value / slot;
        int symbol = 0;
        for (int beyond = alphabet.count; beyond - symbol > 1;) {
            const int middle = (symbol + beyond) / 2;
            (static_cast<std::uint64_t>(alphabet.start(middle)) <= place ? symbol : beyond) =
                middle;
        }
        d_range = slot * (alphabet.start(symbol + 1) - alphabet.start(symbol));
        d_value = std::min(d_value - slot * alphabet.start(symbol), d_range - 1);
        for (; d_range < range::least; d_range <<= 8)
            shift();
        return symbol;
    }

private:
    void shift() { d_value = d_value << 8 | (d_next < d_bytes.size() ? d_bytes[d_next++] : 0); }

    const std::vector<std::uint8_t>& d_bytes;
    std::size_t d_next = 0;
    std::uint64_t d_value = 0, d_range = range::whole;
};

/// One of the `count` equally likely values from `least` up.
template <typename Coder>
void code_uniform(Coder& coder, int& value, int count, int least = 0)
{
    value = least + coder.code(value - least, Alphabet{count, [](int symbol) { return symbol; }});
}

/// A flag that is set `chance` times in 16.
template <typename Coder>
void code_flag(Coder& coder, bool& flag, int chance)
{
    const auto start = [=](int symbol) { return symbol == 1 ? 16 - chance : 8 * symbol; };
    flag = coder.code(flag, Alphabet{2, start});
}

/// A count up to `most`, which goes on from each value `chance` times in 16.
template <typename Coder>
void code_count(Coder& coder, int& value, int most, int chance)
{
    int count = 0;
    for (; count < most; ++count) {
        bool more = count < value;
        code_flag(coder, more, chance);
        if (!more)
            break;
    }
    value = count;
}

} // namespace gr::fddcsi::downlink
