"""What a fit found at each joint, with its uncertainty, in terms that a person can check."""

import numpy as np

from pdl.arrays import Array
from pdl.dynamics.parameters import BODY_SIZE
from pdl.estimators.record import DETERMINED, Estimate, JointEstimate
from pdl.kinds.torque.learning.identification.fit import Identification, diagonal
from pdl.kinds.torque.learning.identification.posterior import JOINT_UNKNOWNS
from pdl.kinds.torque.learning.identification.selection import OPTIONAL


def _estimates(values: Array, spreads: Array, given: Array) -> list[Estimate]:
    return [
        {"value": float(value), "sd": float(spread), "urdf": float(urdf)}
        for value, spread, urdf in zip(values, spreads, given, strict=True)
    ]


def joint_estimates(fit: Identification) -> list[JointEstimate]:
    """One for each joint, with the body below it."""
    posterior, covariance, theta = fit.posterior, fit.covariance, fit.model.theta
    given, own = posterior.nominal.theta, slice(posterior.body_count)
    by_mass = posterior.bodies.jacobian(fit.unknowns[own])[::BODY_SIZE]
    mass_spread = np.sqrt(np.einsum("bi,ij,bj->b", by_mass, covariance[own, own], by_mass))
    # Mass on a joint's axis may belong to either body. Near a point mass, the linearisation
    # hides that, so a body's doubt includes its parent's.
    parents = np.array(posterior.nominal.pinocchio.parents)[1:]
    mass_spread = np.hypot(mass_spread, np.append(0, mass_spread)[parents])
    table = posterior.spread * posterior.joint_part(np.sqrt(covariance.diagonal()))
    spread = dict(zip(JOINT_UNKNOWNS, table, strict=True))
    inertia, inertia_spread = diagonal(posterior, fit.unknowns, covariance, fit.diagonal_rows)
    dry_spread = np.hypot(spread["coulomb"], spread["breakaway"])

    inertias = _estimates(inertia, inertia_spread, fit.diagonal_rows @ given.bodies + given.rotor)
    masses = _estimates(theta.masses, mass_spread, given.masses)
    rotors = _estimates(theta.rotor, spread["rotor"], given.rotor)
    viscous = _estimates(theta.viscous, spread["viscous"], given.viscous)
    coulomb = _estimates(theta.coulomb, dry_spread, given.coulomb)
    return [
        {
            "joint": name,
            "determined": bool(inertia_spread[j] <= DETERMINED * inertia[j]),
            "inertia": inertias[j],
            "mass": masses[posterior.nominal.mimics.own[j]],
            "rotor": rotors[j],
            "viscous": viscous[j],
            "coulomb": coulomb[j],
        }
        for j, name in enumerate(posterior.nominal.joints)
    ]


def kept_terms(fit: Identification) -> list[str]:
    """The optional terms that helped on unseen data."""
    used = dict(zip(JOINT_UNKNOWNS, fit.prior.free, strict=True))
    return [text for text, names in OPTIONAL.items() if used[names[0]].any()]


def shared_lag(fit: Identification) -> float:
    """Seconds from a command to the measured response, for the median motor."""
    lags = fit.posterior.values(fit.unknowns)[1]["lag"] @ fit.posterior.nominal.input_matrix
    return max(float(np.median(lags)), 0.0)
