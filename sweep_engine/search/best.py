"""The result of a search, and the two forms in which a store keeps it.

While a search is under way, each finished start is one row of real numbers, which
`SearchProblem.compute` makes:

    infidelity | seconds | the codewords (states, d_L), flattened, as real and imaginary parts

`Best.of` reduces the rows of all starts to the best code, which is then saved as named arrays.
Users' stores hold both forms, so neither the layout nor the names may change.
"""

from dataclasses import dataclass

import numpy as np

from sweep_engine.codes.code import Code, FoundCode, stored_codewords
from sweep_engine.codes.search_space import Search
from sweep_engine.summaries import NO_FUNCTIONS, UNKNOWN, Summaries

INFIDELITY_COLUMN = 0
SECONDS_COLUMN = 1
CODEWORD_COLUMNS = slice(2, None)

# Descents into the same valley stop at slightly different values. Two count as the same if they
# are within this many times the search's rtol, or the least relative tolerance, plus the absolute.
_SAME_VALLEY_RTOL_FACTOR = 100
_SAME_VALLEY_MIN_RTOL = 1e-4
_SAME_VALLEY_ATOL = 1e-10


def start_row(infidelity: float, seconds: float, codewords: np.ndarray) -> np.ndarray:
    """Return the row of one start, whose complex `codewords` have the shape (states, d_L)."""
    return np.concatenate([[infidelity, seconds], codewords.ravel().view(float)])


@dataclass(frozen=True, eq=False)
class Best:
    """The best code that a search found, and how well each of its starts did.

    Attributes:
        space: The space that was searched.
        words: (states, d_L) the best start's codewords, in the basis `space.states`.
        infidelities: (starts,) the infidelity that each start reached, by the ordinary solver.
        seconds: The computing time of all starts together.
        summaries: The summaries of the inputs that the code was found for. They show whether a
            user's function has since been changed.
    """

    space: Search
    words: np.ndarray
    infidelities: np.ndarray
    seconds: float
    summaries: Summaries = NO_FUNCTIONS

    @classmethod
    def of(cls, space: Search, rows: np.ndarray) -> "Best":
        """Pick the best start.

        Args:
            space: The space that was searched.
            rows: (starts, columns) one row for each start, in the order of their numbers.
        """
        infidelities = rows[:, INFIDELITY_COLUMN].copy()
        real_and_imaginary = rows[np.argmin(infidelities), CODEWORD_COLUMNS].copy()
        codewords = real_and_imaginary.view(complex).reshape(-1, space.logical_dim)
        return cls(space, codewords, infidelities, float(rows[:, SECONDS_COLUMN].sum()))

    def rows(self) -> np.ndarray:
        """Return rows (starts, columns) from which `of` gives this result again.

        They let a search go on with more starts. Only the best start's codewords are known, so
        every row has those, and an equal share of the time.
        """
        seconds_per_start = self.seconds / len(self.infidelities)
        return np.array(
            [start_row(value, seconds_per_start, self.words) for value in self.infidelities]
        )

    @property
    def code(self) -> Code:
        """The best codewords as an ordinary `Code`, on the whole physical space."""
        code = self.space.code(self.words)
        return FoundCode(stored_codewords(code), code.dims, dicke=code.dicke)

    def reached(self, rtol: float) -> int:
        """Count the starts that came to the best value, as far as a search at `rtol` can tell."""
        same_valley_rtol = max(_SAME_VALLEY_RTOL_FACTOR * rtol, _SAME_VALLEY_MIN_RTOL)
        threshold = self.infidelities.min() * (1 + same_valley_rtol) + _SAME_VALLEY_ATOL
        return int(np.count_nonzero(self.infidelities <= threshold))

    def is_from_the_same_search(self, other: "Best") -> bool:
        """Whether both results were found for the same inputs, and from as many starts."""
        return (
            self.summaries.agree_with(other.summaries)
            and self.summaries.are_known == other.summaries.are_known
            and len(self.infidelities) == len(other.infidelities)
        )

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the named arrays that a store keeps."""
        return {
            "words": np.asarray(self.words),
            "infidelities": np.asarray(self.infidelities),
            "seconds": np.asarray(self.seconds),
            "summaries": np.asarray(self.summaries),
            "dims": np.asarray(self.space.dims),
            "states": np.asarray(self.space.states),
            "symmetric": np.asarray(self.space.symmetric),
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Best":
        """Rebuild a result from the named arrays of a store.

        The photon limit, the seed and any starting code are not stored. So the result's `space`
        can turn the codewords into a `Code`, but cannot repeat the search.
        """
        codewords = arrays["words"]
        infidelities = arrays["infidelities"]
        space = Search(
            dims=tuple(arrays["dims"].tolist()),
            states=arrays["states"],
            symmetric=bool(arrays["symmetric"]),
            logical_dim=codewords.shape[1],
            n_mean=None,
            starts=len(infidelities),
            seed=0,
        )
        # Older formats of the store have no summaries.
        summaries = Summaries(*arrays["summaries"].tolist()) if "summaries" in arrays else UNKNOWN
        return cls(space, codewords, infidelities, float(arrays["seconds"]), summaries)
