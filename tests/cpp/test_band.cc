// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/fddcsi/band.h>

#include <gtest/gtest.h>

#include <limits>
#include <stdexcept>

namespace gr::fddcsi
{
namespace
{

Band usable_band()
{
    return {4, 3, 75e3, 3.5e9, 0.04, {1, 0, 1}};
}

TEST(BandValidation, AcceptsAUsableBand)
{
    EXPECT_NO_THROW(usable_band().validate());
}

TEST(BandValidation, RefusesACarrierThatIsNotANumber)
{
    Band band = usable_band();
    band.carrier = std::numeric_limits<double>::quiet_NaN();
    EXPECT_THROW(band.validate(), std::invalid_argument);
}

TEST(BandValidation, RefusesAShortOrEmptyMask)
{
    Band band = usable_band();
    band.mask = {1, 1};
    EXPECT_THROW(band.validate(), std::invalid_argument);
    band.mask = {0, 0, 0};
    EXPECT_THROW(band.validate(), std::invalid_argument);
}

} // namespace
} // namespace gr::fddcsi
