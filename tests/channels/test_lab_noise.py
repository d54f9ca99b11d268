"""Noise as a lab knows it: cavities, a device's table, and master equations on more levels."""

import json
import warnings

import numpy as np
import pytest
from scipy.linalg import expm

from sweep_engine import InputError, channels, codes, open_results, run_sweep, solve

T1 = [112, 86, 131, 64, 98, 120]
T2 = [95, 140, 71, 131, 102, 60]
"""Qubit 3 has a T2 above 2·T1."""
ROWS = list(enumerate(zip(T1, T2, strict=True)))


def lowering(levels):
    return np.diag(np.sqrt(np.arange(1, levels)), 1)


def evolved(jumps, time, state):
    """The master equation, integrated directly."""
    one = np.eye(len(state))
    liouvillian = sum(
        np.kron(L, L.conj()) - (np.kron(L.T @ L, one) + np.kron(one, L.T @ L)) / 2 for L in jumps
    )
    return (expm(time * liouvillian) @ state.ravel()).reshape(state.shape)


@pytest.mark.parametrize(
    "given", [{"kappa": 0.5, "kappa_phi": 0.3}, {"t1": 2, "t2": 2.5}, {"t1": 2, "kappa_phi": 0.3}]
)
def test_a_cavity_solves_its_master_equation(given):
    levels, n_th, time = 22, 0.1, 0.4
    ket = np.array([0.5, 0.5j, -0.5, 0.5])
    kraus = channels.cavity(time, n_th=n_th, **given).kraus(4)
    found = sum(np.outer(k @ ket, (k @ ket).conj()) for k in kraus)[:12, :12]
    a = lowering(levels)
    jumps = [np.sqrt(0.5 * (1 + n_th)) * a, np.sqrt(0.5 * n_th) * a.T, np.sqrt(0.3) * a.T @ a]
    padded = np.pad(ket, (0, levels - 4))
    expected = evolved(jumps, time, np.outer(padded, padded.conj()))
    np.testing.assert_allclose(found, expected[:12, :12], atol=1e-12)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "exactly one of kappa and t1"),
        ({"t1": 1, "kappa": 1}, "exactly one of kappa and t1"),
        ({"t1": 1, "t2": 1, "kappa_phi": 1}, "not both"),
        ({"t1": 1, "t2": 3}, "above 2·t1"),
    ],
)
def test_a_cavity_refuses_what_says_too_much_or_too_little(given, message):
    with pytest.raises(InputError, match=message):
        channels.cavity(1, **given)


def test_an_infinite_t1_is_pure_dephasing(work):
    expected = solve(codes.steane(), channels.phase_flip((1 - np.exp(-0.1)) / 2)).infidelity
    work.write(
        '[sweep.s]\ncode = "steane"\ntime = 1\n'
        'channel = [{ kind = "relaxation", t1 = inf, t2 = 10 }, '
        '{ kind = "cavity", t1 = inf, t2 = 10 }]'
    )
    work.run()
    assert open_results(work.store).infidelity.values.ravel() == pytest.approx([expected] * 2)


def ibm_record(name, value, unit):
    return {"date": "2026-01-01T00:00:00", "name": name, "unit": unit, "value": value}


IBM_JSON = {
    "backend_name": "made_up",
    "qubits": [
        [
            ibm_record("T1", t1, "us"),
            ibm_record("T2", t2 * 1000, "ns") if n == 1 else ibm_record("T2", t2, "µs"),
            ibm_record("frequency", 5.1, "GHz"),
        ]
        for n, (t1, t2) in ROWS
    ],
    "gates": [],
}
TABLES = {
    "IBM's JSON": json.dumps(IBM_JSON),
    "IBM's CSV": '"Qubit","T1 (us)","T2 (us)","CNOT error "\r\n'
    + "".join(f'"{n}","{t1}","{t2}","0_1:0.01; 0_2:0.02"\r\n' for n, (t1, t2) in ROWS),
    "semicolons": "Calibration\nqubit;T2 [µs];T1 [µs]\n"
    + "".join(f"Q{n};{t2},0;{t1},0\n" for n, (t1, t2) in ROWS)
    + "mean;99;101\n",
    "no units": "# t1 t2\n" + "".join(f"{t1} {t2}\n" for _, (t1, t2) in ROWS),
    "lists": json.dumps({"T1": T1, "T2": T2}),
    "records": json.dumps([{"qubit": n, "t1_us": t1, "t2_us": t2} for n, (t1, t2) in ROWS]),
}


def by_hand(qubits):
    return channels.each([channels.relaxation(2, T1[n], min(T2[n], 2 * T1[n])) for n in qubits])


@pytest.mark.parametrize("name", TABLES)
def test_a_devices_table(work, name):
    path = work.write(TABLES[name], "device.txt")
    found = solve(codes.leung(), channels.relaxation(2, path=path, qubits=[5, 0, 2, 1, 3]))
    assert found.infidelity == pytest.approx(solve(codes.leung(), by_hand([5, 0, 2, 1])).infidelity)
    assert "the device's qubits 5, 0, 2, 1" in str(found.notes)


def test_one_table_serves_codes_of_several_sizes_and_caps_on_request(work):
    path = work.write(TABLES["IBM's CSV"], "device.csv")
    device = {"kind": "relaxation", "path": "device.csv", "unit": "ns"}
    listed = ["unencoded", codes.repetition(3), "five_qubit"]
    with pytest.raises(InputError, match=r"qubit 3: t2 = .* cap_t2 = true"):
        run_sweep(listed, device, time=2000)
    with pytest.warns(UserWarning, match="qubit 3: .* capped"):
        data = run_sweep(listed, device | {"cap_t2": True}, time=2000, store="s.zarr")
    built = [codes.unencoded(), codes.repetition(3), codes.five_qubit()]
    expected = [solve(code, by_hand(range(len(code.dims)))).infidelity for code in built]
    assert data.infidelity.values.ravel() == pytest.approx(expected)

    path.write_text(path.read_text().replace("112", "113"))
    with pytest.raises(InputError, match="changed"):
        run_sweep(listed, device | {"cap_t2": True}, time=2000, store="s.zarr")
    with pytest.raises(InputError, match="has 7 qubits, but only 6"):
        solve(codes.steane(), channels.relaxation(1, path=path))


def test_two_device_objects_are_two_channels(work):
    path = work.write(TABLES["lists"], "device.json")
    pair = [channels.relaxation(2, path=path, qubits=[n]) for n in (0, 1)]
    assert len(set(run_sweep("unencoded", pair).infidelity.values.ravel())) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("100,80\n90,70", "names no columns T1 and T2"),
        ("qubit,T1,T2*,T2 echo\n0,1,1,1", "may each be T2"),
        ("qubit,T1,T2\n0,1,1\n0,2,2", "two rows"),
        ("qubit,T1,T2\n0,-1,1", "no lifetime"),
        ("qubit,T1,T2\n0,1 min,1", "no lifetime"),
        ("qubit,T1 (us),T2\n0,1,1", "others have none"),
        ("qubit,T1,T2\n0,,1", "lacks its T1 or T2"),
        ("T1,T2\n1,5,2,5", "more cells"),
        ('{"qubits": 5}', "names no columns"),
        ("{", "not valid JSON"),
    ],
)
def test_bad_tables(work, text, message):
    with pytest.raises(InputError, match=message):
        solve(codes.unencoded(), channels.relaxation(1, path=work.write(text, "device.csv")))


def test_impossible_corners_are_left_out(work, cli):
    work.write(
        """
        [sweep.channels]
        code = "unencoded"
        channel = { kind = "relaxation", t1 = [10, 40], t2 = [15, 60] }
        time = 1
        [sweep.axis]
        code = "unencoded"
        channel = { kind = "cavity", t1 = [1, 10, 40], time = 1 }
        t2 = [15, 60]
        """
    )
    for shard in range(2):
        work.run("--shard", f"{shard}/2", "--store", f"{shard}.zarr")
    cli("merge", "0.zarr", "1.zarr", "-o", work.store)
    output = work.run()
    assert "6 points, 0 to compute" in output and output.count("note: ") == 3
    assert "use each" in output
    assert open_results(work.store, "channels").status.values.ravel().tolist() == [1, 1, 1]
    is_computed = open_results(work.store, "axis").infidelity.notnull().squeeze()
    assert is_computed.values.tolist() == [[True, False], [True, True]]
    assert "0 pending" in cli("verify", work.store)


@pytest.mark.parametrize(
    "code", [codes.unencoded(), codes.binomial(1, 1), codes.cat(1, cutoff=14), codes.dual_rail()]
)
def test_a_channel_with_more_levels_acts_on_the_lowest(code):
    a = lowering(20)
    equation = channels.lindblad(0.1, jumps=[np.sqrt(1.05) * a, np.sqrt(0.05) * a.T])
    found = solve(code, equation)
    expected = solve(code, channels.cavity(0.1, kappa=1, n_th=0.05))
    assert found.infidelity == pytest.approx(expected.infidelity, rel=2e-6)
    assert "one mode of 20 levels" in str(found.notes)


def test_more_levels_are_not_taken_for_more_qubits():
    with pytest.raises(InputError, match=r"dims = \[4\]"):
        solve(np.eye(4, 2), np.eye(8)[None])
    with pytest.raises(InputError, match="29 levels or more"):
        solve(codes.cat(1.5), np.eye(20)[None])
    with pytest.warns(UserWarning, match="taken to be of one mode"):
        solve(np.eye(5, 2), np.eye(8)[None])


@pytest.mark.parametrize(
    "channel",
    [
        channels.loss(0.01),
        channels.relaxation(1, t1=100e-6, t2=80e-6),
        channels.relaxation(1e-6, t1=100, t2=80),
        channels.sequence([channels.identity(), channels.cavity(20, kappa=1600)]),
    ],
)
def test_probably_wrong_units_get_a_warning(channel):
    for compute in (solve, run_sweep):
        with pytest.warns(UserWarning, match="99 % is lost|same unit"):
            compute(codes.unencoded(), channel)


def test_an_axis_may_run_on_into_strong_noise():
    with warnings.catch_warnings(action="error"):
        run_sweep("unencoded", "loss", eta=[0.01, 0.5, 0.99])
        run_sweep("unencoded", {"kind": "loss", "eta": [0.01, 0.9]})
        run_sweep("unencoded", {"kind": "cavity", "t1": 1}, time=[0.1, 100])


@pytest.mark.parametrize(("legs", "n_mean"), [(2, 0.7), (4, 5), (8, 2.5), (64, 30)])
def test_a_cat_code_by_its_photon_number(legs, n_mean):
    codewords = codes.cat(n_mean=n_mean, legs=legs).words
    assert np.arange(len(codewords)) @ (codewords**2).mean(axis=1) == pytest.approx(n_mean, 1e-12)
    with pytest.raises(InputError, match="above legs/4"):
        codes.cat(n_mean=0.5, legs=max(legs, 4))


def test_a_comma_that_may_mark_thousands_is_refused(work):
    work.write("T1 (ns)\tT2 (ns)\n112,000\t95,000\n", "thousands.tsv")
    with pytest.raises(InputError, match="thousands"):
        channels.relaxation(100, path="thousands.tsv")
    work.write("T1;T2\n112,125;95,5\n", "decimals.csv")
    assert channels.relaxation(1, path="decimals.csv").lifetimes[0] == (112.125, 95.5)
    with pytest.raises(InputError, match="names no unit"):
        channels.relaxation(1, path="decimals.csv", unit="ns")


def test_one_short_lived_qubit_gets_a_warning(work):
    work.write("T1,T2\n1,1\n300,300\n300,300\n", "device.csv")
    with pytest.warns(UserWarning, match="qubit 0 has T1 = 1"):
        solve(codes.unencoded(), channels.relaxation(50, path="device.csv"))


def test_impossible_corners_are_left_out_when_t1_is_given_as_a_rate():
    cavities = {"kind": "cavity", "kappa": [0.01, 0.1], "t2": [10, 100]}
    with warnings.catch_warnings(action="ignore"):
        assert run_sweep("unencoded", cavities, time=1).sizes["channel"] == 3


@pytest.mark.parametrize(("code", "levels"), [(codes.dual_rail(), 5), (codes.leung(), 2)])
def test_one_mode_of_just_the_size_of_the_whole_space_gets_a_warning(code, levels):
    with pytest.warns(UserWarning, match=f"build them on {levels} levels"):
        solve(code, channels.lindblad(0.1, jumps=[lowering(code.physical_dim)]))
    expected = solve(code, channels.loss(np.exp(-0.1))).infidelity
    with warnings.catch_warnings(action="error"):
        on_each = solve(code, channels.lindblad(0.1, jumps=[lowering(levels)]))
        on_all = solve(code, channels.loss(np.exp(-0.1)).kraus(*code.dims))
    assert [on_each.infidelity, on_all.infidelity] == pytest.approx([expected] * 2, rel=1e-5)
