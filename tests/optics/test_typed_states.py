import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bluesky_tomo import InputError, analyze
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.optics import density_matrix

from support.counting import codes, simulate
from support.states import LOPSIDED, LOPSIDED_KET

E = np.exp(0.3j)


@pytest.mark.parametrize(
    ("text", "ket"),
    [
        ("HH+iVV", [1, 0, 0, 1j]),
        ("hh - jvv", [1, 0, 0, -1j]),
        ("(HV - VH)/sqrt2", [0, 1, -1, 0]),
        ("HH + exp(0.3i) VV", [1, 0, 0, E]),
        ("HH + exp(0.3j)*VV", [1, 0, 0, E]),
        ("1/√2 (|HH⟩ + e^{iπ/4}|VV⟩)", [1, 0, 0, 1j**0.5]),
        ("HH + e**(-i pi/2) VV", [1, 0, 0, -1j]),
        ("HH + exp(90°i) VV", [1, 0, 0, 1j]),
        ("cos(30 deg) HV + i sin 30° VH", [0, 3**0.5, 1j, 0]),
        ("sqrt(1/3) HH + sqrt(2/3) VV", [1, 0, 0, 2**0.5]),
        ("HH/2 + 3e-1 HV + i/2 VV", [0.5, 0.3, 0, 0.5j]),
        ("1,0,0,1j", [1, 0, 0, 1j]),
        ("[0.5, -0.5i, 0.1+0.2j, 1/2]", [0.5, -0.5j, 0.1 + 0.2j, 0.5]),
        ("(1+i), 0, 0, (1-i)", [1, 0, 0, -1j]),
        ("singlet", [0, 1, -1, 0]),
        ("Φ+", [1, 0, 0, 1]),
        ("Ψ⁻", [0, 1, -1, 0]),
        ("|phi^->", [1, 0, 0, -1]),
        ("phi+ + 2i psi-", [1, 2j, -2j, 1]),
        ("|01> + 2|10>", [0, 1, 2, 0]),
        ("|+->", [1, -1, 1, -1]),
        ("(H + 2V)(H - iV)", [1, -1j, 2, -2j]),
        ("|H,R>", [1, -1j, 0, 0]),
        ("H ⊗ phi+", [1, 0, 0, 1, 0, 0, 0, 0]),
        ("GHZ3 + sqrt(3/2) W", [1, 1, 1, 0, 1, 0, 0, 1]),
        ("-H + V", [1, -1]),
    ],
)
def test_a_typed_state_is_the_ket_that_it_reads_as(text, ket):
    ket = np.array(ket) / np.linalg.norm(ket)
    assert Options(target=text).target == text
    rho = density_matrix(text, len(ket).bit_length() - 1)
    assert np.allclose(rho, np.outer(ket, ket.conj()))


def test_only_the_letters_follow_the_handedness():
    assert np.allclose(density_matrix("R", 1, "H+iV"), density_matrix("H + iV", 1, "H+iV"))
    assert np.allclose(density_matrix("L", 1), density_matrix("H + iV", 1))


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("phi", "Did you mean phi"),
        ("singlett", "Did you mean singlet"),
        ("HH + V", "different numbers of qubits"),
        ("HH + 1", "adds a number to a ket"),
        ("00 + 11", r"as \|01>"),
        ("HH +", "missing at its end"),
        ("(HH + VV", "not closed"),
        ("HH + VV)", "out of place"),
        ("HH - HH", "all zero"),
        ("HH/0", "divides by zero"),
        ("HH/VV", "not a ket"),
        ("9^(9^(9^9)) HH", "too large"),
        ("1 0 0 1", "commas"),
        ("1,0,0", "this has 3"),
        ("HH + e^i pi VV", "in brackets"),
        ("HH + e^0.3i VV", "in brackets"),
        ("HH + exp(pi/2i) VV", "use brackets"),
        ("(" * 500 + "H" + ")" * 500, "too deeply"),
        ("HHHHH VVVVV", "too many qubits"),
        ("__import__('os').getcwd()", "cannot read"),
        ("", "missing"),
        ([1, 0, 0], "this has 3"),
        ([[1, 1], [0, 0]], "not Hermitian"),
        ([[2, 0], [0, -1]], "negative eigenvalue"),
        (3, "this has 0"),
        ("HH + exp(17i) VV", "For degrees, write 17°"),
        ("phi", r"Did you mean phi\+ or phi-"),
        (object(), "a name, a ket or a density matrix"),
    ],
)
def test_a_bad_target_is_refused_when_it_is_set(target, cause):
    with pytest.raises(InputError, match=f"target: .*{cause}"):
        Options(target=target)


PIECES = [*"HVi+-*/^(),°|>019. e", "sqrt", "exp", "cos", "phi+", "ghz", "1e308"]


@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_gives_a_state_or_a_refusal(text):
    try:
        rho = density_matrix(text, 1)
    except InputError:
        return
    assert np.isclose(np.trace(rho @ rho), 1)


def fidelity(target):
    result = analyze(simulate(LOPSIDED, "pauli", 1e6), target=target, errors="none")
    return result.metrics["fidelity"].value, codes(result)


def test_a_result_is_a_target_in_either_handedness():
    counts = simulate(LOPSIDED, "pauli", 1e6)
    for each in (counts, counts.with_handedness("H+iV")):
        assert fidelity(analyze(each, errors="none"))[0] == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_states_of_qutip_and_qiskit_are_targets():
    import qutip
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import DensityMatrix, Statevector

    ket, best = qutip.Qobj(LOPSIDED_KET, dims=[[2, 2], [1, 1]]), pytest.approx(0.9625)
    for each in (ket, ket.dag(), ket.proj()):
        assert fidelity(each) == (best, [])
    for each in (Statevector(LOPSIDED_KET), DensityMatrix(LOPSIDED_KET)):
        assert fidelity(each) == (best, ["qubit_order"])
    assert fidelity(Statevector.from_label("01"))[0] == fidelity("HV")[0]
    assert "qubit_order" not in fidelity(Statevector([1, 0, 0, 1j]))[1]
    for each in (QuantumCircuit(2), qutip.to_super(qutip.sigmax())):
        with pytest.raises(InputError, match="a process, not a state"):
            fidelity(each)
