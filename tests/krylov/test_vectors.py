import numpy as np
import pytest
from matrices import part, vectors_of, whole

from fockmpi.krylov import vectors as module
from fockmpi.krylov.vectors import Heights, Vectors
from fockmpi.parallel.team import Team

pytestmark = pytest.mark.ranks


@pytest.fixture(params=[1, 2503, "threads"])
def vectors(request, monkeypatch):
    if request.param == "threads":
        monkeypatch.setattr(module, "ENTRIES_PER_THREAD", 64)
        monkeypatch.setattr(module, "thread_count", lambda: 3)
    return vectors_of(3001 if request.param == "threads" else request.param)


def draw(dtype, *shape):
    numbers = np.random.default_rng(shape).normal(size=(2, *shape))
    return numbers[0] + 1j * numbers[1] if dtype is complex else numbers[0]


@pytest.mark.parametrize("kinds", [(float, float), (float, complex), (complex, float), (complex, complex)])
def test_combinations_in_and_out_of_place(vectors, kinds):
    for count in range(1, 10):
        rows, weights = draw(kinds[0], count, vectors.dimension), draw(kinds[1], min(count, 3), count)
        expected = weights @ rows
        out = part(vectors, np.full_like(expected, np.nan))
        assert vectors.combine(weights, part(vectors, rows), out) == pytest.approx(np.linalg.norm(expected))
        vectors.combine(weights, part(vectors, rows), out, add=True)
        np.testing.assert_allclose(whole(out), 2 * expected, atol=1e-13)
        local = part(vectors, rows.astype(expected.dtype))
        vectors.combine(weights, local, local[: len(weights)])
        np.testing.assert_allclose(whole(local[: len(weights)]), expected, atol=1e-13)


@pytest.mark.parametrize("dtype", [float, complex])
def test_products_updates_and_the_correction(vectors, dtype):
    rows, weights = draw(dtype, 7, vectors.dimension), draw(dtype, 7)
    diagonal, local = np.round(draw(float, vectors.dimension) * 1024) / 1024, part(vectors, rows)
    heights = Heights(part(vectors, diagonal), -8.0, 1e15 - 8)  # which single precision holds exactly
    assert vectors.dot(local[0], local[1]) == pytest.approx(np.vdot(rows[0], rows[1]).real)
    np.testing.assert_allclose(vectors.overlaps(local, local[2]), rows.conj() @ rows[2], atol=1e-11)

    out = np.empty_like(local[0])
    before, after, overlaps = vectors.correction(weights[None], local, heights, -0.5, 0.25, out)
    expected = weights @ rows / np.maximum(diagonal + 0.5, 0.25)
    np.testing.assert_allclose(whole(out), expected, atol=1e-12)
    np.testing.assert_allclose([before, after], np.linalg.norm([weights @ rows, expected], axis=1))
    np.testing.assert_allclose(overlaps, rows.conj() @ expected, atol=1e-9)

    mixing, other = draw(dtype, 2, 7), local.copy()
    overlaps = vectors.correction(np.vstack([mixing, weights]), other, heights, -0.5, 0.25, other[2])[2]
    np.testing.assert_allclose(whole(other[:3]), [*(mixing @ rows), expected], atol=1e-12)
    np.testing.assert_allclose(overlaps, (mixing @ rows).conj() @ expected, atol=1e-9)

    expected = rows[0] - 2 * rows[1]
    assert vectors.subtract(local[0], 2, local[1]) == pytest.approx(np.linalg.norm(expected))
    np.testing.assert_allclose(whole(local[0]), expected, atol=1e-13)


def test_orthogonalising_survives_cancellation():
    vectors = vectors_of(50)
    basis = np.linalg.qr(draw(complex, 50, 4))[0].T
    y = part(vectors, basis[0] + basis[1] + 1e-11 * basis[3])
    norms = np.array([2.0, 5.0])
    left = vectors.orthogonalise(y, part(vectors, basis[:1]), part(vectors, basis[1:3] * norms[:, None]), norms=norms)
    assert left == pytest.approx(1e-11, rel=1e-3)
    assert abs(basis[:3].conj() @ whole(y)).max() < 1e-15 * left


@pytest.mark.parametrize("dtype", [float, complex])
def test_noise_does_not_depend_on_the_slicing(vectors, dtype):
    sliced, alone = vectors.empty(2, dtype), np.empty(vectors.dimension, dtype)
    vectors.randomise(sliced[0], 5, 0)
    vectors.randomise(sliced[1], 5, 1)
    Vectors(Team(None), vectors.dimension, 0, vectors.dimension).randomise(alone, 5, 0)
    assert np.array_equal(whole(sliced[0]), alone)
    assert abs(np.vdot(alone, whole(sliced[1]))) < 3 * np.sqrt(vectors.dimension)
