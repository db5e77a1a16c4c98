// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/principal_axes.h"

#include <Eigen/Eigenvalues>

namespace gr::fddcsi
{
namespace
{

/// Of the whole spread: far above the rounding of positions, and too little to correlate the axes.
constexpr double tie_break = 1e-3;

} // namespace

std::array<Vector3, 3> principal_axes(const std::vector<Vector3>& places)
{
    using Eigen::Vector3d;
    Eigen::Matrix3d scatter = Eigen::Matrix3d::Zero();
    for (const auto& place : places)
        scatter += Vector3d(place.data()) * Vector3d(place.data()).transpose();
    const double size = scatter.trace() / static_cast<double>(places.size());
    Vector3d neighbour = Vector3d::Zero();
    for (const auto& place : places) {
        const Vector3d step((place - places.front()).data());
        const bool is_elsewhere = step.squaredNorm() > 1e-6 * size;
        if (is_elsewhere && (neighbour.isZero(0) || step.norm() < neighbour.norm()))
            neighbour = step;
    }
    neighbour.normalize();
    scatter += tie_break * scatter.trace() * neighbour * neighbour.transpose();
    const Eigen::Matrix3d vectors =
        Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d>(scatter).eigenvectors();
    std::array<Vector3, 3> axes;
    for (int axis = 0; axis < 3; ++axis)
        axes[axis] = {vectors(0, 2 - axis), vectors(1, 2 - axis), vectors(2, 2 - axis)};
    return axes;
}

} // namespace gr::fddcsi
