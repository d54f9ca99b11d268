"""What `plan` says of large points, and what is refused before anything is computed."""

import re

import known
import pytest

from sweep_engine import channels, codes, load_recovery

SURFACE, GNU = '{ kind = "surface", distance = 5 }', '{ kind = "gnu", g = 7, n = 7 }'
DAMPING = '"amplitude_damping"\ngamma = 0.05'
CYCLIC = [("XZZX".ljust(25, "I") * 2)[shift : shift + 25] for shift in range(24)]


def sweep(code, channel, extra=""):
    return f"[sweep.s]\ncode = {code}\nchannel = {channel}\n{extra}"


def test_plan_names_each_route_and_gives_a_time(work, cli):
    listed = f'["color_17", {GNU}, "leung"]'
    work.write(
        sweep(listed, DAMPING)
        + sweep(listed, '["erasure", "bit_flip"]\np = 0.1').replace(".s]", ".t]")
    )
    output = cli("plan", "job.toml")
    routes = re.findall(r"(\w+) +[\d.]+ [MG]B +[\d.]+ m?s$", output, re.MULTILINE)
    under_damping, others = ["cosets", "spins", "monomials"], ["erasures", "syndromes"]
    assert routes == [*under_damping, *others, "spins", "spins", *others]
    assert "time on one core: about" in output and "2^49" in output and not work.store.exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (sweep(SURFACE, DAMPING, 'save = ["recovery"]'), "recovery is too large.*1.1 TB"),
        (sweep('"golay"', DAMPING, 'save = ["recovery"]'), "recovery is too large.*137 GB"),
        (sweep(SURFACE, '"erasure"\np = 0.1', 'save = ["spectrum"]'), "spectrum is too .*6.78 TB"),
        (sweep(GNU, DAMPING, 'save = ["spectrum"]'), "spectrum is too large.*4.5 PB"),
        (sweep(GNU, DAMPING, 'save = ["recovery"]'), "recovery is too large"),
        (sweep(GNU, '{ kind = "thermal_loss", n_th = 1 }\neta = 0.9'), "too large to write out"),
        (sweep('{ kind = "surface", distance = 7 }', DAMPING), "49 qubits.*limit is 28"),
        (
            sweep(f'{{ kind = "stabilizer", generators = {CYCLIC} }}', DAMPING),
            "needs about .*[TP]B",
        ),
        (
            sweep(
                f'{{ kind = "stabilizer", generators = {["X" * 24, "Z" * 24]} }}',
                '"depolarizing"\np = 0.1',
            ),
            "needs about 563 TB",
        ),
    ],
    ids=lambda value: value if "[sweep" not in value else "",
)
def test_what_is_too_large_is_refused_up_front_with_its_size(work, cli, text, message):
    work.write(text)
    assert re.search(message, cli("plan", "job.toml", status=2))
    assert re.search(message, work.run(status=2)) and not work.store.exists()


def test_recoveries_of_the_new_routes_are_saved_where_they_fit(work):
    work.write(
        sweep(
            '[{ kind = "gnu", g = 2, n = 3 }, "five_qubit"]',
            '["erasure", "depolarizing"]\np = 0.1',
            'save = ["recovery"]',
        )
    )
    work.run()
    data = work.results().squeeze()
    for label, code in (("gnu(g=2, n=3)", codes.gnu(2, 3)), ("five_qubit", codes.five_qubit())):
        for name in ("erasure", "depolarizing"):
            noisy = getattr(channels, name)(0.1).kraus(*code.dims) @ code.words
            reached = known.infidelity_of(
                load_recovery(work.store, code=label, channel=name), noisy
            )
            assert reached == pytest.approx(float(data["infidelity"].loc[label, name]), 1e-9)


def test_plan_splits_the_blocks_as_a_run_does(work, cli):
    """From its Kraus operators this point would need 5 GB. Split, it is measured to take 0.3."""
    channel = '{ kind = "relaxation", t1 = 68, t2 = 89 }'
    work.write(f'[sweep.s]\ncode = "golay"\nchannel = {channel}\ntime = 1.1')
    assert re.search(r"cosets +[3-5]\d\d MB", cli("plan", work.path / "job.toml"))
