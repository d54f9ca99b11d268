"""Integer bookkeeping for sparse patterns, on the host."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components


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
    """The component of each left and each right node of the bipartite graph with these edges."""
    lefts, rights = int(left.max()) + 1, int(right.max()) + 1
    if rights**2 < len(left) > 2000:  # many edges: each left node stands for one of its neighbours
        anchor, linked = np.zeros(lefts, np.int64), np.eye(rights, dtype=bool)
        anchor[left] = right
        linked.ravel()[anchor[left] * rights + right] = True
        labels = components(*np.nonzero(linked))[1]
        return labels[anchor], labels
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
