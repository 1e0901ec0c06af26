"""Upper bounds at single frequencies, by D and G scalings (Fan, Tits and Doyle, 1991).

For z = M w, mu is below beta if there are scalings D > 0 and G with

    M* Dz M + j (G M - M* G*) < beta^2 Dw.

The worst gain is below gamma if the same holds with beta = 1, once Dz is extended by I for the performance outputs and
Dw by gamma^2 I for the performance inputs. Either way the least *level*, beta^2 or gamma^2, solves a generalized
eigenvalue problem. `least_levels` solves those of many frequencies at once, so M is always a stack of matrices.

Each inequality is kept as a quadratic form in [z; w], which must be positive on the *graph* of M, where z = M w.
In that shape it can be tested at other frequencies too.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import EPS, Array, adjoint, hermitian, whitener
from .._linalg.barrier import Pencil, least_levels, linear_combination
from .._linalg.peak import largest_gains
from .structure import DeltaStructure, Part, hermitian_basis

_OSBORNE_SWEEPS = 6
# Osborne's balancing adds this fraction of the level to each coupling. Without that, a triangular M would get extreme
# scalings, which are of no use at the frequencies beside it.
_MIN_COUPLING = 1e-6
# The LMIs of one batch take about this many complex numbers.
_ENTRIES_PER_BATCH = 2_000_000
# This fraction of M's squared gain is added to a level, so that it stays positive and clear of rounding.
_LEVEL_FLOOR = 1e-13
# A gain below this fraction of the one that counts is scaled as if it were that large.
_SMALL_GAIN = 0.01
# The barrier method starts well inside the feasible set: at this multiple of the least level of its first scalings.
_START_FACTOR = 1.3
# Where that level can be zero, this is added.
_START_OFFSET = 0.1
# The first weights on the performance channels keep this factor away from the boundary of the feasible set.
_CLEARANCE = 2.0
# The first level of a worst gain is at least this, where the balanced M has a gain of about 1.
_LEAST_FIRST_LEVEL = 0.01
# Scalings that show stability are sought to this gap, and must hold with this much to spare.
_STABILITY_GAP = 1e-8
_STABILITY_MARGIN = 1e-9
# The critical direction is read from the inequality at a level that is this fraction above the least.
_ABOVE_LEAST = 1e-6
# An eigenvalue of that inequality is active if it is below about this fraction of the level.
_ACTIVE_EIGENVALUE = 1e-3


class Bounds(NamedTuple):
    """At each frequency, [z; w]* (fixed + level scaled) [z; w] >= 0 for z = M w, at the `least` level and all above."""

    fixed: Array
    scaled: Array
    least: Array
    critical: Array  # a w for which that form is nearest to zero

    def take(self, index: Array) -> Bounds:
        return Bounds(*(field[index] for field in self))

    @classmethod
    def joined(cls, parts: list[Bounds]) -> Bounds:
        return cls(*map(np.concatenate, zip(*parts)))


def mu_bounds(M: Array, structure: DeltaStructure, gap: float, enough: float = 0.0) -> Bounds:
    """Bounds on mu^2, within the relative `gap` of the best that scalings give. No level below `enough` is sought."""
    # These are bases of the scalings. `identity` has the coordinates of D = I, and `positive` is the real blocks' D.
    Dz, Dw, G, positive, identity = structure.scalings
    fixed = _quadratic_forms(Dz, 0 * Dw, G)
    scaled = _quadratic_forms(0 * Dz, Dw, 0 * G)

    def solve(M: Array) -> Bounds:
        z_scales, w_scales = osborne_scales(M, structure, enough)
        M = M * z_scales[:, :, None] / w_scales[:, None]
        size = np.maximum(largest_gains(M), max(_SMALL_GAIN * enough**0.5, 1e-100))
        M = M / size[:, None, None]

        # M has the gain 1 at most, so D = I proves the level 1. A single full block has no better scaling.
        x = _repeat(identity, len(M))
        least = np.ones(len(M))
        if len(identity) > 1:
            pencils = [_pencil(fixed, scaled, M)]
            if structure.has_real:  # without G, the main inequality itself keeps D from turning singular
                pencils.append(_positivity_pencil(positive, len(M)))
            x, least = least_levels(pencils, x, _START_FACTOR * least, gap, enough / size**2)
        x = x / (x @ identity)[:, None]

        balanced = _bounds_from_forms(M, np.tensordot(x, fixed, 1), np.tensordot(x, scaled, 1), least)
        found = _undo_balancing(balanced, z_scales / size[:, None], w_scales)
        # The level belongs to M / size. For M it is size^2 times as large, and so is the whole inequality.
        return found._replace(
            fixed=found.fixed * size[:, None, None] ** 2, least=(found.least + _LEVEL_FLOOR) * size**2
        )

    return _in_batches(solve, M, len(identity))


def gain_bounds(M: Array, structure: DeltaStructure, gap: float, enough: float = 0.0, weight: bool = False) -> Bounds:
    """Bounds on the squared worst gain from M's last inputs to its last outputs. inf where stability is not shown.

    With `weight`, a matrix W takes the place of gamma^2 I. `least` is then its trace, and `scaled` is W over that.
    `enough` then only says what size of W counts. Such a W lies above T*T for every plant, which bounds a noise's cost.
    """
    lmi = _GainLmi(structure, nz=M.shape[1] - structure.p, nw=M.shape[2] - structure.m, has_weight=weight)
    return _in_batches(lambda batch: lmi.solve(batch, gap, enough), M, len(lmi.fixed))


class _GainLmi:
    """The inequalities of `gain_bounds`, for nz performance outputs and nw performance inputs.

    The unknowns x are the scalings, then a weight d on the performance outputs, and then the coordinates of W, if there
    is one. The inequalities are homogeneous in x, and a solution is divided by d in the end. Beside the main LMI, a
    side LMI keeps d and the real blocks' D positive, and keeps level * d above the trace of W.
    """

    def __init__(self, structure: DeltaStructure, nz: int, nw: int, has_weight: bool):
        self._structure = structure
        self._with_performance = structure.beside(Part(real=False, rows=nw, columns=nz))
        self._nw = nw
        self._has_weight = has_weight

        Dz, Dw, G, positive, _ = structure.scalings
        W_basis = np.array(hermitian_basis(nw)) if has_weight else np.zeros((0, nw, nw))
        d = self._index_of_d = len(Dz)
        W = slice(d + 1, None)

        def pad(basis: Array, rows: int, columns: int) -> Array:
            return np.pad(basis, ((0, 1 + len(W_basis)), (0, rows), (0, columns)))

        Dz = pad(Dz, nz, nz)
        Dz[d, -nz:, -nz:] = np.eye(nz)
        Dw = pad(Dw, nw, nw)
        Dw[W, -nw:, -nw:] = W_basis
        self.fixed = _quadratic_forms(Dz, Dw, pad(G, nw, nz))
        self.scaled = np.zeros_like(self.fixed)
        if not has_weight:
            self.scaled[d, -nw:, -nw:] = np.eye(nw)

        # The side LMI is diag(D of the real blocks, d, level * d - tr W) > 0.
        self._side_fixed = pad(positive, 2, 2)
        self._side_fixed[d, -2, -2] = 1
        self._side_fixed[W, -1, -1] = -np.trace(W_basis, axis1=1, axis2=2).real
        self._side_scaled = np.zeros_like(self._side_fixed)
        self._side_scaled[d, -1, -1] = 1

    def solve(self, M: Array, gap: float, enough: float) -> Bounds:
        size = self._typical_gain(M, enough)
        M, z_scales, w_scales = self._balance(M, size)

        main = _pencil(self.fixed, self.scaled, M)
        x, level, is_stable = self._feasible_start(main)
        least = np.full(len(M), np.inf)
        if is_stable.any():
            side = Pencil(_repeat(self._side_fixed, is_stable.sum()), _repeat(self._side_scaled, is_stable.sum()))
            target = (0.0 if self._has_weight else enough) / size[is_stable] ** 2
            pencils = [main.take(is_stable), side]
            x[is_stable], level = least_levels(pencils, x[is_stable], level[is_stable], gap, target)
            least[is_stable] = level + _LEVEL_FLOOR

        # Before the balancing, the performance outputs must have the weight 1.
        x = x / (x[:, self._index_of_d] * z_scales[:, -1] ** 2)[:, None]
        fixed = np.tensordot(x, self.fixed, 1)
        scaled = np.tensordot(x, self.scaled, 1)
        if self._has_weight:
            least = self._move_weight(fixed, scaled, x[:, self._index_of_d], is_stable)
        balanced = _bounds_from_forms(M, fixed, scaled, np.where(is_stable, least, 1))
        found = _undo_balancing(balanced, z_scales, w_scales)
        # The level belongs to outputs divided by size. Their product, level * scaled, stays as it is.
        return found._replace(
            scaled=found.scaled / size[:, None, None] ** 2, least=np.where(is_stable, found.least, np.inf) * size**2
        )

    def _typical_gain(self, M: Array, enough: float) -> Array:
        """The nominal gain, plus that of the direct path through each block."""
        p, m = self._structure.p, self._structure.m
        of_z, of_w = self._structure.groups
        into_blocks = (of_z @ abs(M[:, :p, m:]) ** 2).sum(axis=2)
        out_of_blocks = (abs(M[:, p:, :m]) ** 2 @ of_w.T).sum(axis=1)
        through_blocks = np.sqrt(into_blocks * out_of_blocks).sum(axis=1)
        return largest_gains(M[:, p:, m:]) + through_blocks + _SMALL_GAIN * enough**0.5 + 1e-100

    def _balance(self, M: Array, size: Array) -> tuple[Array, Array, Array]:
        """Divide the performance outputs by `size`, and balance M. Also return the total scales of z and w."""
        p = self._structure.p
        M = M / np.where(np.arange(M.shape[1]) < p, 1, size[:, None])[:, :, None]
        z_scales, w_scales = osborne_scales(M, self._with_performance, 1.0)
        M = M * z_scales[:, :, None] / w_scales[:, None]
        z_scales[:, p:] /= size[:, None]
        return M, z_scales, w_scales

    def _feasible_start(self, main: Pencil) -> tuple[Array, Array, Array]:
        """The unknowns, a level at which they are strictly feasible, and where stability could be shown at all.

        The leading m rows and columns of the main LMI belong to Delta. Scalings that show stability make them positive,
        and they stay so for a small enough d. The Schur complement then says how large the level or W must be.
        """
        m, d = self._structure.m, self._index_of_d
        x = np.zeros(main.A.shape[:2])
        x[:, :d], is_stable = _stability_scalings(main.A[:, :d, :m, :m], self._structure)

        def leading_block(A: Array) -> Array:
            return np.where(is_stable[:, None, None], A[:, :m, :m], np.eye(m))

        T = whitener(leading_block(linear_combination(x, main.A)))
        load_of_d = -np.linalg.eigvalsh(adjoint(T) @ main.A[:, d, :m, :m] @ T)[:, 0]
        x[:, d] = 1 / (1 + _CLEARANCE * load_of_d)

        A = linear_combination(x, main.A)
        schur_complement = A[:, m:, m:] - A[:, m:, :m] @ np.linalg.solve(leading_block(A), A[:, :m, m:])
        shortfall = np.maximum(-np.linalg.eigvalsh(hermitian(schur_complement))[:, 0], 0)
        needed = _LEAST_FIRST_LEVEL * x[:, d] + _CLEARANCE * shortfall
        level = needed / x[:, d]
        if self._has_weight:
            x[:, d + 1 : d + 1 + self._nw] = needed[:, None]  # the diagonal of W
            level = level * (_CLEARANCE * self._nw)
        return x, level, is_stable

    def _move_weight(self, fixed: Array, scaled: Array, d: Array, is_stable: Array) -> Array:
        """Move W from the `fixed` forms to the `scaled` ones, in place. Return the level at which their sum is kept."""
        nw = self._nw
        W = fixed[:, -nw:, -nw:] + _LEVEL_FLOOR * d[:, None, None] * np.eye(nw)
        least = np.where(is_stable, np.trace(W, axis1=1, axis2=2).real / d, np.inf)
        fixed[:, -nw:, -nw:] = 0
        scaled[:, -nw:, -nw:] = W / np.where(is_stable, least, 1)[:, None, None]
        return least


def _stability_scalings(terms: Array, structure: DeltaStructure) -> tuple[Array, Array]:
    """Scalings x that make the sum of x_i terms_i positive, and the frequencies at which they succeed.

    The least level is sought at which the sum stays positive with (1 - level) mean(D) I taken off. For each level this
    is an LMI in x, and any level below 1 shows stability.
    """
    basis = structure.scalings
    count = len(terms)
    mean_of_D = basis.identity[:, None, None] / basis.identity.sum() * np.eye(structure.m)
    shifted = Pencil(terms - mean_of_D, _repeat(mean_of_D, count))
    x = _repeat(basis.identity, count)
    least = -np.linalg.eigvalsh(linear_combination(x, shifted.A))[:, 0]
    pencils = [shifted, _positivity_pencil(basis.Dw, count)]
    x, least = least_levels(pencils, x, _START_OFFSET + _START_FACTOR * least, _STABILITY_GAP, enough=1.0)
    return x, least < 1 - _STABILITY_MARGIN


def osborne_scales(M: Array, structure: DeltaStructure, level: float) -> tuple[Array, Array]:
    """Scales for z and w that commute with Delta, and make the Frobenius norm of M about as small as it can be."""
    of_z, of_w = structure.groups
    count = len(of_z)
    couplings = of_z @ abs(M) ** 2 @ of_w.T
    floor = _MIN_COUPLING * couplings.diagonal(0, 1, 2).max(axis=1, initial=level) + 1e-100
    couplings = (couplings + floor[:, None, None]) * (1 - np.eye(count))
    squares = osborne_iteration(couplings, _OSBORNE_SWEEPS if count > 1 else 0)
    geometric_mean = np.exp(np.log(squares).mean(axis=1, keepdims=True))
    scales = np.sqrt(squares / geometric_mean)
    return scales @ of_z, scales @ of_w


def osborne_iteration(couplings: Array, sweeps: int) -> Array:
    """The d that make the sum of couplings_ik d_i / d_k small (Osborne, 1960). The couplings' diagonal must be zero.

    Each step gives one row the same sum as its column, which is the best choice of that d_k.
    """
    d = np.ones(couplings.shape[:2])
    for _ in range(sweeps):
        for k in range(couplings.shape[1]):
            column = (couplings[:, :, k] * d).sum(axis=1)
            row = (couplings[:, k] / d).sum(axis=1)
            d[:, k] = np.sqrt(column / row)
    return d


def on_graph(forms: Array, M: Array) -> Array:
    """Put z = M w into each quadratic form in [z; w], which leaves one in w."""
    N = _graph(M)
    return hermitian(adjoint(N) @ forms @ N)


def _graph(M: Array) -> Array:
    """[M; I], which maps w to [z; w]."""
    count, _, m = M.shape
    return np.concatenate([M, np.broadcast_to(np.eye(m), (count, m, m))], axis=1)


def _quadratic_forms(Dz: Array, Dw: Array, G: Array) -> Array:
    """The matrices [-Dz, j G*; -j G, Dw], which act on [z; w]."""
    top = np.concatenate([-Dz, 1j * adjoint(G)], axis=-1)
    bottom = np.concatenate([-1j * G, Dw], axis=-1)
    return np.concatenate([top, bottom], axis=-2)


def _pencil(fixed: Array, scaled: Array, M: Array) -> Pencil:
    """The main LMI, which has every form of the basis on the graph of every M. The `scaled` forms act on w alone."""
    count, p, m = M.shape
    N = _graph(M)
    # The forms are stacked into one tall matrix, so that N* F N takes two products for each frequency.
    FN = (fixed.reshape(-1, p + m) @ N).reshape(count, len(fixed), p + m, m)
    NFN = (adjoint(FN).reshape(count, -1, p + m) @ N).reshape(count, len(fixed), m, m)
    return Pencil(NFN, _repeat(scaled[:, p:, p:], count))


def _positivity_pencil(basis: Array, count: int) -> Pencil:
    """The LMI that keeps a combination of the basis positive definite, whatever the level."""
    return Pencil(_repeat(basis, count), _repeat(0 * basis, count))


def _repeat(terms: Array, count: int) -> Array:
    return np.repeat(terms[None], count, axis=0)


def _in_batches(solve: Callable[[Array], Bounds], M: Array, unknowns: int) -> Bounds:
    count, p, m = M.shape
    step = max(_ENTRIES_PER_BATCH // (unknowns * m * (p + m)), 1)
    return Bounds.joined([solve(M[k : k + step]) for k in range(0, count, step)])


def _bounds_from_forms(M: Array, fixed: Array, scaled: Array, least: Array) -> Bounds:
    """The forms prove nothing where rounding has left Dz indefinite, so the level there is inf."""
    p = M.shape[1]
    critical = _critical_direction(M, fixed, scaled, least)
    Dz = -fixed[:, :p, :p]
    is_semidefinite = np.linalg.eigvalsh(Dz)[:, 0] >= -EPS * abs(Dz).max(axis=(1, 2))
    return Bounds(fixed, scaled, np.where(is_semidefinite, least, np.inf), critical)


def _critical_direction(M: Array, fixed: Array, scaled: Array, least: Array) -> Array:
    """A w for which the inequality is nearly tight. The lower bounds start from it."""
    _, p, m = M.shape
    level = least * (1 + _ABOVE_LEAST) + _LEVEL_FLOOR
    form = on_graph(fixed + level[:, None, None] * scaled, M)
    sizes = np.sqrt(abs(scaled.diagonal(0, 1, 2)[:, p:]) + abs(form.diagonal(0, 1, 2)) + 1e-300)
    values, vectors = np.linalg.eigh(form / sizes[:, None] / sizes[:, :, None])
    # Where several eigenvalues are active, only a mixture of their vectors is the worst. Any phases would
    # do, and the squares give each vector another one without a pattern.
    phases = np.exp(1j * np.arange(m) ** 2)
    mixture = phases / (1 + abs(values) / (_ACTIVE_EIGENVALUE * least[:, None] + _LEVEL_FLOOR))
    return (vectors @ mixture[..., None])[..., 0] / sizes


def _undo_balancing(bounds: Bounds, z_scales: Array, w_scales: Array) -> Bounds:
    """The bounds are for a balanced M, whose signals are these multiples of the given ones."""
    scales = np.concatenate([z_scales, w_scales], axis=1)
    outer = scales[:, None] * scales[:, :, None]
    return Bounds(bounds.fixed * outer, bounds.scaled * outer, bounds.least, bounds.critical / w_scales)
