import numpy as np
import pytest
import scipy.stats
from support import inf

import lsqlp_xp as lx
from lsqlp_xp.kernels import cpu
from lsqlp_xp.kernels.engine import Engine
from lsqlp_xp.models.arrays import to_numpy
from lsqlp_xp.models.model import arrays_of
from lsqlp_xp.uncertainty.draws import draws, philox

MODEL = lx.LinearProgram(
    [2, 1, 0],
    [[3, 1, 0], [-1, 40, 0.5], [0, 7, 1]],
    [6, -inf, 1],
    [6, 0, 9],
    [0, -2, 3],
    [inf, 5, 3],
    row_names=["fat", "fibre", "salt"],
    column_names=["oat[1]", "oil", "rye"],
)


def moves(noise, model=MODEL):
    """How far each array of the first copy lies from the model's."""
    copy = lx.study(model, noise, 1, device="cpu").instance(0)
    with np.errstate(invalid="ignore"):
        far = {
            name: np.nan_to_num(np.abs(getattr(copy, name) - v)).round(12)
            for name, v in arrays_of(model).items()
        }
    return {name: v.tolist() for name, v in far.items() if v.any()}


def signs(**settings):
    return lx.Noise(distribution="sign", **settings)


@pytest.mark.parametrize(
    ("counter", "key", "want"),
    [  # from Random123's kat_vectors
        ([0] * 4, (0, 0), [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 4, (0xFFFFFFFF,) * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            (0xA4093822, 0x299F31D0),
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_known_answers(library, counter, key, want):
    assert [
        int(word) for word in philox([library.put(word, "int64") for word in counter], key)
    ] == want


@pytest.mark.parametrize("instructions", cpu.instruction_sets())
@pytest.mark.parametrize("distribution", range(3))
def test_the_kernel_draws_what_the_arrays_draw(library, monkeypatch, instructions, distribution):
    monkeypatch.setenv(cpu.FORCE_VARIABLE, instructions)
    where = (2**64 - 12345, range(2**32 - 5, 2**32 + 6), distribution, 36)
    fused, plain = (
        draws(Engine.on_host(), *where),
        draws(Engine("any", library.put([0]), None), *where),
    )
    np.testing.assert_allclose(fused, to_numpy(plain), rtol=0, atol=1e-14 * (distribution == 1))


def test_the_distributions():
    uniform, normal, sign = (draws(Engine.on_host(), 0, range(5000), kind, 8) for kind in range(3))
    assert scipy.stats.kstest(uniform.ravel(), "uniform", (-1, 2)).pvalue > 0.01
    assert scipy.stats.kstest(normal.ravel(), "norm").pvalue > 0.01
    assert set(sign.ravel()) == {-1, 1}
    assert np.abs(np.corrcoef(np.hstack([uniform, normal, sign]).T) - np.eye(24)).max() < 0.06


def test_structure_stays_exact():
    assert moves(signs(relative=0.1)) == {
        "c": [0.2, 0, 0],
        "A": [[0.3, 0, 0], [0, 4, 0.05], [0, 0.7, 0]],
        "row_lower": [0.6, 0, 0.1],
        "row_upper": [0.6, 0, 0.9],
    }
    counts = lx.study(MODEL, samples=1).summary()["model"]
    assert (counts["uncertain"], counts["held"]) == (7, 4)
    assert moves(signs(absolute=0.1, on="A", exact=())) == {
        "A": [[0.1, 0.1, 0], [0.1, 0.1, 0.1], [0, 0.1, 0.1]]
    }


def test_limits_share_a_draw():
    study = lx.study(
        MODEL, [lx.Noise(absolute=0.1, on=("b", "bounds")), lx.Noise(0.01, on="b")], 20
    )
    for copy in map(study.instance, range(20)):
        assert copy.row_lower[0] == copy.row_upper[0] != 6
        assert copy.lower[2] == copy.upper[2] != 3
        assert copy.upper[1] - copy.lower[1] == pytest.approx(7, abs=1e-14)
        assert (copy.lower[0], copy.row_upper[1]) == (0, 0)


def test_aiming():
    assert moves(signs(absolute=1, rows="f*")) == {
        "A": [[1, 0, 0], [0, 1, 1], [0, 0, 0]],
        "row_lower": [1, 0, 0],
        "row_upper": [1, 0, 0],
    }
    assert moves(signs(absolute=1, columns="oat[1]")) == {
        "c": [1, 0, 0],
        "A": [[1, 0, 0], [0, 0, 0], [0, 0, 0]],
    }
    assert moves(signs(absolute=1, columns=[1], on="bounds")) == {
        "lower": [0, 1, 0],
        "upper": [0, 1, 0],
    }


def test_a_number_that_is_named_always_moves():
    assert moves(signs(absolute=1, rows="fat", columns="rye")) == {
        "A": [[0, 0, 1], [0, 0, 0], [0, 0, 0]]
    }
    assert moves(signs(relative=0.5, rows="objective", columns="oil")) == {"c": [0, 0.5, 0]}
    assert moves(signs(absolute=1, rows="fibre", on="b")) == {"row_upper": [0, 1, 0]}


def test_digits_and_sums():
    model = lx.LinearProgram([1234.5, 0.0999, 1000, 1e-3], np.ones((0, 4)))
    assert moves(signs(digits=3), model) == {"c": [5, 5e-5, 5, 5e-6]}
    study = lx.study(model, [signs(absolute=1), signs(absolute=0.25)], 50)
    assert {study.instance(i).c[2] for i in range(50)} == {998.75, 999.25, 1000.75, 1001.25}


def test_in_a_fit_only_a_column_of_ones_is_exact():
    assert moves(signs(absolute=0.5), lx.LeastSquares([[1, 1], [1, 0]], [0, 1])) == {
        "A": [[0, 0.5], [0, 0.5]],
        "b": [0.5, 0.5],
    }


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"relative": -1}, "relative noise must not be negative"),
        ({"relative": np.nan}, "relative must be a finite"),
        ({"relative": 0}, "moves nothing"),
        ({"rows": "fat", "columns": "rye"}, "moves nothing"),
        ({"relative": 1, "digits": 2}, "only one of relative and digits"),
        ({"digits": 0}, "digits must be"),
        ({"on": "A,d"}, "on must be one of"),
        ({"distribution": "cauchy"}, "distribution must be one of"),
        ({"rows": "fiber"}, "no row matches 'fiber'; the nearest are 'fibre'"),
        ({"columns": 3}, "there is no column 3"),
    ],
)
def test_bad_noise(settings, message):
    with pytest.raises(ValueError, match=message):
        lx.study(MODEL, lx.Noise(**settings))
