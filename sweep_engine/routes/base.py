"""The contract between a route and the solver. Read this file to write a new route.

For codewords |i⟩, i < d_L, and Kraus operators E_k, all that the solver needs is the *factor*

    A[k, s, i] = ⟨s|E_k|i⟩,    with Σ |A|² = d_L,

where s runs over the output levels. The matrix ρ is the Gram matrix of the vectors E_k|i⟩, over
d_L. If some Kraus operators reach only output levels that no others reach, then they and those
levels are a *block*. A recovery can measure which block the state is in, so each block is optimised
by itself and the infidelities add up. A block's *multiplicity* is the number of equal blocks that
it stands for. A *route* is a way to find the blocks of a *point*, that is of one code under one
channel at one noise value. It may mix the Kraus operators by a unitary, and may choose any output
basis, since neither changes the optimal fidelity.

**How a route is used.** `selection.Router` asks each route class in turn whether it `suits` the
code and whether it can `match` the channel. The first that does is instantiated, once for all
points with the same *structure key*, so that whatever does not depend on the noise value is worked
out once for a whole noise axis. The solver calls `quick_size` and `size`, to refuse a point that
would not fit in memory, and then asks for the blocks.

**What to implement.** Every route sets `name`, and implements `match` and `quick_size`. The rest
depends on the kind of route, which is its base class:

- `BatchedRoute` builds all blocks of many points at once. Implement `factors`.
- `TableRoute` is a batched route that only lists the non-zero entries of A, and has its blocks
  found for it. Implement `count_entries`, `find_structure` and `terms`; `quick_size` is provided.
- `ClosedRoute` knows each block's optimum in closed form. Implement `answers`, `information` and
  `logical_errors`; and either implement `recovery` or set `gives_recoveries` to False.
- `StreamedRoute` builds any few blocks of a point that is too large to hold. Implement
  `block_shapes`, `operator_weights`, `batches`, `part_shapes`, `part` and `batch`.

Then add the class to `selection.ROUTES`, ahead of the three general routes at its end. Test it
against those with `assert_agrees_with_the_general_route` of tests/harness.py.

**Three rules.**

1. Decide from the codewords and the operators, never from the name of a code or channel. Then a
   user's own arrays take the route too.
2. A point's numbers must not depend on the other points of its batch, down to the last bit. So
   sizes, padding and the choice of a method may depend on the point alone.
3. Report all that is left out of A, in `Factor.missing_weight` and `Factor.cross_term_bound`. The
   bracket is a proof only if these are true bounds.

Example:
    This complete route writes out the factor of a small problem as a single block.

    >>> from sweep_engine.routes.factor import Batch, ReadyFactor
    >>> class Dense(BatchedRoute):
    ...     name = "dense"
    ...     gives_recoveries = False  # Its batches do not name their output levels.
    ...
    ...     @classmethod
    ...     def match(cls, noisy):
    ...         if noisy.output_dim > 16:
    ...             return None
    ...         factor = noisy.dense()
    ...         return Match(structure_key=factor.shape, noise=factor)
    ...
    ...     def quick_size(self, budget):
    ...         operators, levels, logical_dim = self.structure_key
    ...         factor_bytes = 16 * operators * levels * logical_dim
    ...         shape = (1, 1, operators, logical_dim, levels)
    ...         return Size(host_bytes=0, building_bytes=factor_bytes, shapes=[shape], itemsize=16)
    ...
    ...     def factors(self, points, budgets, device):
    ...         positions = np.arange(len(points))
    ...         stack = np.array([point.noise for point in points], complex)  # [point, k, s, i]
    ...         sub_blocks = device.put(stack.transpose(0, 1, 3, 2))  # [point, k, i, s]
    ...         batch = Batch(positions, sub_blocks, multiplicities=np.ones(1), sector_map=None)
    ...         zeros = np.zeros(len(points))
    ...         yield ReadyFactor(
    ...             positions, missing_weight=zeros, cross_term_bound=zeros, ready=[batch]
    ...         )

    It can be tried before it is registered. Here it solves Leung's code under damping.

    >>> from unittest import mock
    >>> from sweep_engine import channels, codes, solve
    >>> from sweep_engine.routes import selection
    >>> selection.forget()
    >>> with mock.patch.object(selection, "ROUTES", (Dense, *selection.ROUTES)):
    ...     result = solve(codes.leung(), channels.amplitude_damping(0.1))
    >>> selection.forget()
    >>> round(1 - result.infidelity, 6)
    0.987517
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sweep_engine.channels.stages import Stage
from sweep_engine.codes import Code
from sweep_engine.devices.device import Array, Device
from sweep_engine.routes.factor import Batch, Factor, TermFactor
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.turning import Turn
from sweep_engine.structure.block_sets import Structure
from sweep_engine.structure.levels import SyndromeFrame

EXACT = 1e-28
"""The smallest budget. A route that keeps to it leaves out nothing but rounding error."""
_SMALL_PHYSICAL_DIM = 512
"""Up to this dimension of the physical space, matrices are too small to gain much from threads."""
_HOST_BYTES_PER_ENTRY = 130
"""The memory for each non-zero entry of the factor, while a table route's structure is found."""
_TERM_ARRAYS = 3.0
"""How many arrays of a point's terms are allowed for, while a table route builds that point."""

Shape = tuple[float, float, float, float, float]
"""The extent of a set of like blocks: (blocks, sectors, Kraus operators, d_L, output levels).

The first number counts the distinct blocks, without their multiplicities. The other four are the
shape of one block in `Batch.sub_blocks`. They are floats because they may be estimates.
"""

RecoveryPiece = tuple[np.ndarray, np.ndarray]
"""A part of a recovery: its Kraus operators, and the output levels on which they act.

The operators have the shape (operators, d_L, n). The levels have the shape (blocks, n), with one
row for each block that is recovered by these same operators.
"""


@dataclass(frozen=True)
class Size:
    """How large one point is. `solver/cost.py` turns this into memory and time.

    Attributes:
        host_bytes: Bytes on the host, which are needed once for all the points of a route.
        building_bytes: Bytes on the device, while one point is built.
        shapes: The extent of each set of like blocks. The list is empty if nothing is left to
            optimise, or if the shapes are known only once the structure has been found.
        itemsize: Bytes for each entry of the factor: 8 if it is real, and 16 if it is complex.
        seconds: A guess at what one core spends on building one point. It may be left at zero
            where building is quick beside solving.
        streamed: Whether the blocks are held only a few at a time.
    """

    host_bytes: float
    building_bytes: float
    shapes: list[Shape]
    itemsize: int = 8
    seconds: float = 0.0
    streamed: bool = False


class Match(NamedTuple):
    """What a route has read from a channel to which it applies.

    Attributes:
        structure_key: All about the channel that decides the structure of the blocks, such as
            where its operators are zero. Points of one code whose keys are equal, and whose
            channels divide the space into subsystems alike, share one instance of the route. A
            noise value that changes the structure, such as γ = 0, simply has another key.
        noise: Whatever else the route needs to build this point, such as its error
            probabilities. The route gets it back as `Point.noise`.
    """

    structure_key: Hashable
    noise: Any


@dataclass(frozen=True, eq=False)
class Point:
    """One code under one channel at one noise value, with the route that builds its blocks.

    Attributes:
        noisy: The code and the channel.
        route: The route's instance, which other points with the same structure key share.
        noise: What `Route.match` read from the channel. Only the route knows its meaning.
        turn: How the codewords that the route was given differ from those in `noisy`, if they do.
        reduced: For a concatenated code, the outer code under its effective channel. The route was
            given this in place of `noisy`.
    """

    noisy: NoisyCode
    route: "Route"
    noise: Any
    turn: Turn | None = None
    reduced: NoisyCode | None = None

    @property
    def stages(self) -> list[list[Stage]]:
        """The stages on each subsystem of the problem that the route was given."""
        return (self.reduced or self.noisy).stages

    @property
    def gives_recoveries(self) -> bool:
        """Whether its recovery can be written out on the channel's own output levels."""
        return self.route.gives_recoveries and self.reduced is None


class Route(ABC):
    """What every kind of route offers: whether it applies, and what it will cost.

    An instance serves one code under all channels that have the same structure key, so it may keep
    whatever depends on those two alone. Its constructor should be quick and allocate little,
    because it runs before the point is known to fit in memory.

    Several methods take a *budget*. That is how far the parts of the factor which the route leaves
    out may move the fidelity. A route that always builds everything can ignore it.

    Attributes:
        name: What `sweep-engine plan` and the manual call the route.
        gives_recoveries: Whether the recovery itself can be written out, and not only its
            fidelity. If not, a point whose recovery is wanted takes a later route.
        takes_turned_codewords: Whether it gains from the basis that `turning.py` finds. It is then
            given the code in that basis, and must not read the codewords from a `Point`.
        has_steep_cost: Whether a smaller budget costs so much that the solver should give most of
            the tolerance to it.
        code: The code.
        dims: The size of each subsystem on which the channel acts.
        structure_key: The key that `match` gave for the points of this instance.
    """

    name: ClassVar[str]
    gives_recoveries: ClassVar[bool] = True
    takes_turned_codewords: ClassVar[bool] = False
    has_steep_cost: ClassVar[bool] = False

    def __init__(self, noisy: NoisyCode, structure_key: Any) -> None:
        """Set up the route for all points with this structure key, of which `noisy` is one."""
        self.code = noisy.code
        self.dims = noisy.dims
        self.structure_key = structure_key

    @classmethod
    def suits(cls, code: Code) -> bool:
        """Say whether the route may apply to this code, under some channel.

        A router asks this once, before it calls `match`. By default a route suits every code but a
        subsystem code, whose mixed gauge adds Kraus operators of its own.
        """
        return code.gauge_dim == 1

    @classmethod
    @abstractmethod
    def match(cls, noisy: NoisyCode) -> Match | None:
        """Decide whether the route applies to a point, and read its channel.

        This runs for every point of a sweep, so it should be quick, above all when it declines.

        Args:
            noisy: A code that `suits` has accepted, under the point's channel.

        Returns:
            The point's structure key and noise, or None if the route does not apply.
        """

    @cached_property
    def is_small(self) -> bool:
        """Whether its points would gain little from threads.

        Such points are computed on one thread, which gives the same bits on any layout of ranks.
        """
        return self.code.physical_dim <= _SMALL_PHYSICAL_DIM

    def first_budget(self, rtol: float) -> float:
        """Choose the budget with which a point is first built, before its infidelity is known.

        If that proves too coarse, the solver builds the point again with a smaller budget.

        Args:
            rtol: The width that the bracket may have, relative to the infidelity.

        Returns:
            An absolute change of the fidelity. The default, `EXACT`, leaves nothing out.
        """
        return EXACT

    def typical_budget(self, rtol: float) -> float:
        """Give the budget by which a point is sized. By default that is the first one."""
        return self.first_budget(rtol)

    @abstractmethod
    def quick_size(self, budget: float) -> Size:
        """Estimate the size of one point quickly, without building or searching anything large.

        Args:
            budget: The budget with which the point would be built.
        """

    def size(self, budget: float) -> Size:
        """Give the size of one point with the shapes of its blocks, even if that takes seconds.

        Override this only if `quick_size` cannot know the shapes.

        Args:
            budget: The budget with which the point would be built.
        """
        return self.quick_size(budget)

    def spectrum_bytes(self) -> float:
        """Bound the bytes that all eigenvalues of one point's ρ would take, if they were saved.

        The default of zero says that they can be saved whenever the point fits in memory.
        """
        return 0.0

    def recovery_bytes(self, optimal: bool) -> float:
        """Bound the bytes that one point's recovery would take, if it were saved.

        The default of zero says that it can be saved whenever the point fits in memory.

        Args:
            optimal: Whether every block gets its optimal recovery. Otherwise some may get the
                Petz (transpose) recovery, which can have more Kraus operators.
        """
        return 0.0

    def kraus_weights(self, point: Point) -> np.ndarray:
        """Compute how much of the code each of the channel's own Kraus operators carries.

        The default writes out the whole factor. A route may override it with something cheaper.

        Returns:
            (Kraus operators,) Tr(E_k†E_k P), for the code's projector P. They add up to d_L.
        """
        return np.asarray((np.abs(point.noisy.dense()) ** 2).sum(axis=(1, 2)))


class BatchedRoute(Route):
    """A route that builds all the blocks of many points at once, for the solver to optimise.

    A subclass implements `match`, `quick_size` and `factors`. It either fills in `Batch.levels` or
    sets `gives_recoveries` to False.
    """

    @abstractmethod
    def factors(
        self, points: Sequence[Point], budgets: np.ndarray, device: Device
    ) -> Iterator[Factor]:
        """Build the blocks of some points.

        Args:
            points: Points that all have this instance as their route.
            budgets: (points,) how far what is left out of each point may move its fidelity.
            device: Where the blocks are to be held. `device.put` sends a NumPy array there.

        Yields:
            One factor for each group of points whose blocks have the same shapes. Every point is
            in exactly one factor.
        """


class TableRoute(BatchedRoute):
    """A batched route that lists the factor's non-zero entries, and has its blocks found for it.

    Each entry is one of a list of *terms*. Which term stands where depends on the structure key
    alone, and only the values of the terms vary from point to point. Blocks are recognised as equal
    if they hold the same terms, so entries that are always equal should share a term.

    A subclass implements `match`, `count_entries`, `find_structure` and `terms`. The shortest
    example is `whole.py`.
    """

    @abstractmethod
    def count_entries(self) -> float:
        """Count the non-zero entries of the factor without listing them, to predict the memory."""

    @abstractmethod
    def find_structure(self) -> Structure:
        """List the factor's non-zero entries, and sort them into blocks.

        Returns:
            What `structure.block_sets.analyse` makes of an `Entries`. That record has four integer
            arrays of the shape (entries,): the k, s and i of each entry, and the number of its
            term, counted from 0.
        """

    @abstractmethod
    def terms(self, points: Sequence[Point], device: Device) -> Array:
        """Evaluate the terms. This is called only after `find_structure`.

        Args:
            points: Points that all have this instance as their route.
            device: Where the result is to be held.

        Returns:
            (points, terms) the value of each term at each point, on the device.
        """

    @cached_property
    def structure(self) -> Structure:
        """The result of `find_structure`, which is computed once for all points."""
        return self.find_structure()

    @cached_property
    def _entry_count(self) -> float:
        return self.count_entries()

    @property
    def numbers_per_point(self) -> int:
        """The most numbers that `terms` holds at once for one point."""
        return self.structure.terms

    def quick_size(self, budget: float) -> Size:
        """Estimate the memory that finding the structure will take. No shapes are known yet."""
        return Size(
            host_bytes=_HOST_BYTES_PER_ENTRY * self._entry_count, building_bytes=0.0, shapes=[]
        )

    def size(self, budget: float) -> Size:
        """Find the structure, and give the size of one point with the shapes of its blocks."""
        structure = self.structure
        shapes: list[Shape] = [
            (len(block_set.multiplicities), *block_set.shape) for block_set in structure.sets
        ]
        return Size(
            host_bytes=structure.nbytes,
            building_bytes=_TERM_ARRAYS * structure.itemsize * self.numbers_per_point,
            shapes=shapes,
            itemsize=structure.itemsize,
        )

    def factors(
        self, points: Sequence[Point], budgets: np.ndarray, device: Device
    ) -> Iterator[Factor]:
        """Yield one factor for all the points. Nothing is left out, whatever the budgets."""
        structure = self.structure  # This comes first, since `terms` may use what it found.
        zeros = np.zeros(len(points))
        yield TermFactor(
            points=np.arange(len(points)),
            missing_weight=zeros,
            cross_term_bound=zeros,
            structure=structure,
            terms=[self.terms(points, device)],
        )


@dataclass(frozen=True, eq=False)
class Answers:
    """The solved blocks of a closed route. In each block, ρ must have one non-zero eigenvalue.

    The arrays are on the host. A block's infidelities are what it adds to its point's, with its
    multiplicity included, so a point's infidelity is the sum of its row.

    Attributes:
        eigenvalues: (points, blocks) the eigenvalue of ρ in each block.
        repeats: (blocks,) or one number for all: how often ρ has that eigenvalue, with the
            multiplicity included. For each point, `eigenvalues * repeats` adds up to 1.
        optimum: (points, blocks) the infidelity of the optimal recovery.
        transpose: (points, blocks) the infidelity of the Petz (transpose) recovery.
        in_phase: (points, blocks) the infidelity of the in-phase recovery. That is the Petz
            recovery, with the parts that belong to different codewords turned into line.
    """

    eigenvalues: np.ndarray
    repeats: np.ndarray | float
    optimum: np.ndarray
    transpose: np.ndarray
    in_phase: np.ndarray


class ClosedRoute(Route):
    """A route whose blocks have answers in closed form, so that nothing is optimised.

    A subclass implements `match`, `quick_size` (with no shapes), `answers`, `information` and
    `logical_errors`. It either implements `recovery` or sets `gives_recoveries` to False.
    `solver/closed_form.py` cuts the answers at M components, and adds them up.
    """

    is_small = True

    @abstractmethod
    def answers(self, points: Sequence[Point], device: Device) -> Answers:
        """Solve every block of some points.

        Args:
            points: Points that all have this instance as their route.
            device: Where large tables may be computed. The result is on the host in any case.
        """

    @abstractmethod
    def information(self, points: Sequence[Point]) -> np.ndarray:
        """Compute the coherent information of the maximally mixed code state.

        Returns:
            (points,) the coherent information, in bits.
        """

    @abstractmethod
    def logical_errors(
        self, points: Sequence[Point], optimal: np.ndarray, in_phase: np.ndarray
    ) -> np.ndarray:
        """Compute the probability of each logical Pauli error after the recovery.

        Args:
            points: Points that all have this instance as their route.
            optimal: (points, blocks), or a shape that broadcasts to it: a mask of the blocks that
                get their optimal recovery. The others get the Petz recovery.
            in_phase: (points,) a mask of the points that get the in-phase recovery instead, in all
                their blocks.

        Returns:
            (points, d_L²) the probability of the logical error X^x Z^z, at the index x·d_L + z.
            For one logical qubit, that is the order I, Z, X, Y.
        """

    def recovery(
        self, point: Point, optimal: np.ndarray, in_phase: bool
    ) -> tuple[list[RecoveryPiece], SyndromeFrame]:
        """Write out the recovery of one point. This is called only if `gives_recoveries` holds.

        Args:
            point: A point that has this instance as its route.
            optimal: (blocks,) a mask of the blocks that get their optimal recovery. The others get
                the Petz recovery.
            in_phase: Whether all blocks get the in-phase recovery instead.

        Returns:
            The pieces of the recovery, and the output basis whose states their levels count.
        """
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class BlockShapes:
    """The distinct blocks of a streamed point, and the dimensions that they have in common.

    Attributes:
        multiplicities: (blocks,) the multiplicity of each block. Blocks are numbered by their place
            here.
        sectors: The number of sectors in each block.
        logical_dim: The number of codewords, d_L.
        levels: The number of output levels in each sector.
        itemsize: Bytes for each entry of the factor: 8 if it is real, and 16 if it is complex.
        listed_operators: The most Kraus operators from which a block can be built.
        most_parts: The most distinct parts into which a whole block falls.
        has_full_rank: Whether a whole block has d_L Kraus operators for each level, and not one.
    """

    multiplicities: np.ndarray
    sectors: int
    logical_dim: int
    levels: int
    itemsize: int
    listed_operators: int
    most_parts: int
    has_full_rank: bool


class PartShape(NamedTuple):
    """One of the independent parts into which a whole block falls.

    Attributes:
        levels: The number of its levels in each sector.
        copies: How many equal parts of the block it stands for.
        itemsize: Bytes for each of its entries.
    """

    levels: int
    copies: int
    itemsize: int


class BuiltPart(NamedTuple):
    """A part of a whole block. No number here is multiplied by copies or multiplicities.

    Attributes:
        sub_blocks: (sectors, Kraus operators, d_L, levels) as in `Batch`, but on the host.
        weight: Its probability, Σ|A|²/d_L.
        missing_weight: How much of that was left out.
        rounding: How far rounding in its making may have moved any fidelity, either way.
    """

    sub_blocks: np.ndarray
    weight: float
    missing_weight: float
    rounding: float


class StreamedRoute(Route):
    """A route for points that are too large to hold, which builds any of their blocks on request.

    A block is built either from its heaviest Kraus operators, or whole. A whole block may fall into
    parts. `solver/streamed/` first asks what each way would cost and lose, then chooses, and then
    has the blocks built a few at a time, perhaps on different MPI ranks. So every instance must
    number the blocks and their parts alike. The methods are not told a point: the structure key
    must hold the noise itself, so that an instance serves a single noise value.

    A subclass implements `match`, `quick_size` (with `streamed=True`), and the abstract methods
    below.
    """

    gives_recoveries = False

    @abstractmethod
    def block_shapes(self) -> BlockShapes:
        """List the distinct blocks. This is called often, so keep what is slow to find."""

    @abstractmethod
    def operator_weights(self, blocks: np.ndarray, count: int) -> np.ndarray:
        """Compute the probability Tr(E_k†E_k P)/d_L of the heaviest Kraus operators of some blocks.

        Args:
            blocks: (blocks,) the numbers of the blocks.
            count: How many operators to list for each.

        Returns:
            (blocks, count + 1) the probabilities, heaviest first and without the multiplicity. The
            last column has that of all further operators together. Over all blocks, each counted
            with its multiplicity, they add up to 1.
        """

    @abstractmethod
    def batches(self, blocks: np.ndarray, counts: np.ndarray, device: Device) -> Iterator[Batch]:
        """Build some blocks, each from its heaviest Kraus operators alone.

        Args:
            blocks: (blocks,) the numbers of the blocks.
            counts: (blocks,) how many Kraus operators each is to keep.
            device: Where the blocks are to be held.

        Yields:
            Results of `batch` that together hold each block once, by its position in `blocks`.
        """

    @abstractmethod
    def part_shapes(self, block: int) -> list[PartShape]:
        """List the distinct parts of a whole block. There are none if it cannot be built whole."""

    @abstractmethod
    def part(self, block: int, number: int) -> BuiltPart:
        """Build the part of a block that has this position in `part_shapes`."""

    @abstractmethod
    def batch(self, positions: np.ndarray, sub_blocks: Array) -> Batch:
        """Lay out some blocks or parts of one shape. The solver treats each as a point of its own.

        Args:
            positions: (blocks,) the numbers by which the caller knows them.
            sub_blocks: (blocks · sectors, Kraus operators, d_L, levels) their entries.
        """

    @property
    def keeps_codewords_apart(self) -> bool:
        """Whether phases on the codewords leave the problem as it is. The worst case needs that."""
        return False

    def codeword_orbits(self) -> tuple[int, ...]:
        """Number the sets of codewords that are exchanged where blocks count as equal, from 0.

        This is called only if `keeps_codewords_apart` holds.
        """
        raise NotImplementedError

    def release(self) -> None:
        """Give back the memory that was kept for further blocks. They may still be asked for."""
