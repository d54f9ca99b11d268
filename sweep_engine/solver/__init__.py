"""From batches of blocks to principal components, bounds, the best recovery and its certificate.

`pipeline.py` is the way in, and docs/method.md has the mathematics. Every block has its own goal,
steps and certificate, so what it gives does not depend on the blocks beside it. Large arrays stay
on the device, and the host gets a few numbers for each block.

Read `layout.py` (the arrays' axes) and `objective.py` (the fidelity and the certificate) first.
Most points then pass through these files, in this order:

    decomposition.py   gathers the points' blocks; pca.py finds their principal components, and
                       in_phase.py a recovery to start from
    budget.py          divides the tolerance among construction, dropped components and blocks
    cases.py           makes a case of each point and M; spectrum.py says where M cuts
    pools.py           gathers blocks of one shape, and runs an optimiser on them
    bracket.py         turns the sums over a case's blocks into the certified bounds

The optimisers:

    fixed_point.py     the default, with warm_start.py, ascent.py and lbfgs.py
    adam.py            the paper's two
    iteration.py       the loop that they share; isometry.py keeps a recovery trace preserving
    low_rank.py        a cheaper certificate for many codewords and few Kraus operators

Other ways to a result:

    closed_form.py        points whose route knows the optimum
    streamed/             points that are too large to hold at once
    syndrome_decoder.py   the best Pauli correction for each syndrome
    scoring/              one particular recovery, beside the optimum
    worst_case/           the worst logical input
    logical_errors.py     the products of a recovery with the noise, for those two
    dense_check.py        plain dense algebra, as an independent check

Before and after: settings.py, route_choice.py and cost.py prepare a point. result.py, recovery.py
and logical.py hold what the user gets, user_basis.py puts it in the user's logical basis, and
doubts.py and agreement.py judge it.
"""
