import numpy as np
import pytest

import mvdeform as mv

from shapes import CUBE, METHODS, QUADS, assert_close, bent, cube, scatter, star


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cage", [star(2), cube()], ids=["star", "cube"])
def test_a_few_targets_are_met_with_pins_and_a_start(method, cage):
    binding, start, indices = (
        mv.bind(scatter(50, 0.33), cage, method),
        bent(cage.vertices),
        [3, 17, 30],
    )
    targets = binding.deform(start)[indices] + scatter(3, 0.05, seed=1)
    posed = binding.fit(indices, targets, pinned=[0, 5], start=start)
    assert_close(binding.deform(posed)[indices], targets, 1e-8)
    assert np.array_equal(posed[[0, 5]], start[[0, 5]])


def test_one_drag_moves_the_cage_most_nearby_and_no_drag_not_at_all():
    box = mv.make_cage([[0, 0, 0], [8, 1, 1]], box=(8, 1, 1))
    binding = mv.bind([[7.5, 0.5, 0.5]], box)
    lift = (binding.fit([0], [[7.5, 0.5, 1.5]]) - box.vertices)[
        np.argsort(box.vertices[:, 0], kind="stable")
    ]
    assert_close(lift[:, :2], 0, 1e-6)
    assert (np.diff(lift[::4, 2]) > 0).all()
    assert lift[0, 2] < 0.05
    assert np.array_equal(binding.fit([0], binding.points), box.vertices)
    assert np.array_equal(binding.fit([], []), box.vertices)


@pytest.mark.parametrize("method", ["mean-value", "hermite"])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_many_targets_recover_a_pose_and_ignore_noise(method, noise):
    cage = star()
    binding = mv.bind(scatter(3000, 0.33), cage, method)
    truth = binding.deform(bent(cage.vertices))
    posed = binding.fit(
        np.arange(3000), truth + np.random.default_rng(0).normal(0, noise, truth.shape)
    )
    assert np.abs(binding.deform(posed) - truth).mean() < 1e-6 + noise / 8
    assert_close(posed, bent(cage.vertices), 1e-3 + 30 * noise)


def test_impossible_targets_give_a_compromise_not_an_explosion():
    binding = mv.bind([[0, 0, 0], [0, 0, 1e-7]], cube())
    posed = binding.fit([0, 1], [[0.4, 0, 0], [0, 0, 0]])
    assert_close(binding.deform(posed)[:, 0], 0.2, 1e-3)
    assert np.abs(posed - CUBE).max() < 4


def test_welded_copies_move_together():
    cage = mv.Cage(CUBE[QUADS].reshape(-1, 3), np.arange(24).reshape(6, 4))
    binding = mv.bind(scatter(1), cage)
    assert_close(binding.deform(binding.fit([0], [[1, 0, 0]], pinned=[8])), [[1, 0, 0]], 1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([9], [[0, 0, 0]]), "0 to 4"),
        (([0, 1], [[0, 0, 0]]), "2 indices but 1"),
        (([0], [[0, 0, 0]], [8]), "pinned.*0 to 7"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(mv.Error, match=message):
        mv.bind(scatter(5), cube()).fit(*arguments)


def test_a_fit_allows_for_borrowed_offsets():
    binding, offsets = mv.bind(scatter(9, 0.8), cube(), "smooth"), np.eye(6, 3)
    posed = binding.fit([0, 1], binding.points[:2] + 0.1, normal_offsets=offsets)
    assert_close(binding.deform(posed, normal_offsets=offsets)[:2], binding.points[:2] + 0.1, 1e-6)


@pytest.mark.parametrize("rigid", [False, True])
@pytest.mark.parametrize("falloff", [None, 0.3])
def test_a_compact_binding_meets_its_targets(falloff, rigid):
    binding = mv.bind(scatter(2000), star(2), tolerance=1e-2, falloff=falloff)
    targets = bent(binding.points[chosen := [-1, 1500]])
    assert_close(
        binding.deform(binding.fit(chosen, targets, [0], rigid=rigid))[chosen], targets, 1e-5
    )
