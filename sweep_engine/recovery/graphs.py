"""Integer bookkeeping for sparse patterns, on the host."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

_FEW = 72


def compact(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels in order, and each label's place among them."""
    top = int(labels.max()) + 1
    if top > 8 * len(labels) + 4096:
        return np.unique(labels, return_inverse=True)
    used = np.zeros(top, bool)
    used[labels] = True
    distinct = np.flatnonzero(used)
    return distinct, labels if len(distinct) == top else (np.cumsum(used) - 1)[labels]


def components(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The component of each left and each right node of the bipartite graph with these edges.

    The label of a left node that has no edge means nothing.
    """
    lefts, rights = int(left.max()) + 1, int(right.max()) + 1
    if rights <= _FEW or rights**2 < len(left):
        # Each left node stands for one of its neighbours, which leaves a small square graph.
        anchor, linked = np.zeros(lefts, np.int64), np.eye(rights, dtype=np.float32)
        anchor[left] = right
        linked.ravel()[anchor[left] * rights + right] = 1
        labels = _closure(linked) if rights <= _FEW else _search(*np.nonzero(linked))[1]
        return labels[anchor], labels
    return _search(left, right)


def _closure(linked: np.ndarray) -> np.ndarray:
    """By squaring. SciPy's search takes half a millisecond just to set up."""
    linked = linked + linked.T
    for _ in range(len(linked).bit_length()):
        linked = np.minimum(linked @ linked, 1)
    return compact(np.argmax(linked > 0, axis=1))[1]


def _search(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lefts, rights = int(left.max()) + 1, int(right.max()) + 1
    nodes = lefts + rights
    if (left[1:] < left[:-1]).any():
        order = np.argsort(left, kind="stable")
        left, right = left[order], right[order]
    starts = np.searchsorted(left, np.arange(nodes + 1)).astype(np.int32)
    graph = csr_array(
        (np.ones(len(left)), (right + lefts).astype(np.int32), starts), (nodes, nodes)
    )
    labels = connected_components(graph, directed=False)[1].astype(np.int64)
    return labels[:lefts], labels[lefts:]


def ranks(groups: np.ndarray, keys: np.ndarray | None = None) -> np.ndarray:
    """Each item's place within its group, by `keys` and then by position."""
    order = np.argsort(groups, kind="stable") if keys is None else np.lexsort((keys, groups))
    sizes = np.bincount(groups)
    places = np.empty(len(groups), np.int64)
    places[order] = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return places


def leaders(keys: np.ndarray) -> np.ndarray:
    """For each item, the first item that has the same key."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first[inverse]
