"""The worst logical input, under the recovery that is best for it.

Let the logical system be in the state σ, as one half of a pure entangled state. If encoding, noise
and recovery together have the Kraus operators L, that state keeps the fidelity Σ |Tr(Lσ)|². Call 1
minus this I(R, σ), for the recovery R. The usual infidelity is I(R, 1/d_L). We want

    the least over R of the largest over σ of I(R, σ).

I is linear in R and concave in σ, so the two may be exchanged, and each side gives one end of a
bracket. For a fixed σ, the best R is found and certified by the usual optimiser, which gives a
lower bound. For a fixed R, or a mixture of several, I is a concave quadratic in σ, whose maximum is
an upper bound. The search goes back and forth between the two.

    quadratics.py       I(R, σ) as a function of σ, for one recovery
    responses.py        the best recoveries of some blocks for given states σ
    search.py           which σ to try next, and the bracket so far
    interior_point.py   the small convex problem that the search solves for that
    points.py           puts these together for batched and closed points

`streamed/worst_case.py` does that for points that are too large to hold.
"""
