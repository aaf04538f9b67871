"""Each block against the objective as printed. The checks must also refuse broken versions."""

import numpy as np
import pytest

from sigwatch.coding.operators import gram_table
from sigwatch.paper import codes as codes_module
from sigwatch.paper import start
from sigwatch.paper.bpgm import Block
from sigwatch.paper.codes import Quadratic
from sigwatch.paper.dictionary import Dictionary, multiply
from sigwatch.paper.projection import CURVATURE, label_loss, label_slope
from sigwatch.paper.solver import Solver
from support.objective import hessian, is_adjoint, is_gradient, majorises, random_case

LOSSES = pytest.mark.parametrize("loss", ["cross-entropy", "hinge"])
POOLINGS = pytest.mark.parametrize("pooling", ["average", "max", "learnable"])
SHAPES = pytest.mark.parametrize("projection", ["block-diagonal", "full"])


@pytest.fixture(params=[{}, {"n_offsets": 3, "signed": True}, {"n_shared": 0}], ids=str)
def case(request):
    return random_case(**request.param)


def quadratic_of(case):
    return Quadratic(case.problem, case.atoms, case.batch, case.solver_codes().values)


def code_gradient(case):
    quadratic = quadratic_of(case)
    parts = [quadratic.gradient(group).transpose(2, 0, 1) for group in case.problem.groups]
    return np.concatenate(parts, axis=2).reshape(case.codes.shape)


def atom_gradient(case):
    return Dictionary(case.problem, case.atoms).gradient(case.solver_codes().statistics(), case.atoms)


def gradients_hold(case):
    return (
        is_gradient(lambda codes: case.fidelity(case.atoms, codes), code_gradient(case), case.codes),
        is_gradient(lambda atoms: case.fidelity(atoms, case.codes) / 4, atom_gradient(case), case.atoms),
    )


def test_gather_is_the_adjoint_of_place():
    case = random_case(n_offsets=3)
    problem, shape = case.problem, case.atoms.shape
    assert is_adjoint(problem.place, problem.gather, shape)
    assert not is_adjoint(problem.place, lambda placed: problem.gather(placed[::-1]), shape)


def test_the_atoms_quadratic_is_its_own_adjoint(case):
    table, shape = case.solver_codes().statistics().table, case.problem.place(case.atoms).shape
    assert is_adjoint(lambda x: multiply(table, x), lambda y: multiply(table, y), shape)
    assert not is_adjoint(lambda x: multiply(table, x), lambda y: multiply(table[:, ::-1], y), shape)


def test_statistics_give_the_three_term_fidelity(case):
    fidelity = case.solver_codes().statistics().fidelity(case.problem.place(case.atoms))
    assert fidelity == pytest.approx(case.fidelity(case.atoms, case.codes) / 4)


def test_fidelity_gradients_match_finite_differences(case):
    assert gradients_hold(case) == (True, True)


def test_finite_differences_notice_gradients_that_ignore_the_labels(case, monkeypatch):
    monkeypatch.setattr(codes_module, "presence", lambda problem, labels: np.ones((problem.n_placed, 4)))
    assert gradients_hold(case) == (False, False)


def test_finite_differences_notice_the_norm_of_the_absent_classes_sum(case, monkeypatch):
    """The paper derives its update for that, where its objective has the sum of their norms."""

    def all_classes_as_one(problem, like):
        shared = np.repeat(problem.owners, problem.n_offsets) == 0
        return (shared[:, None] == shared).astype(float)

    monkeypatch.setattr(codes_module, "kinship", all_classes_as_one)
    assert not gradients_hold(case)[1]


def test_the_atoms_majorisers_majorise(case):
    dictionary, statistics = Dictionary(case.problem, case.atoms), case.solver_codes().statistics()
    matrix = hessian(lambda atoms: dictionary.gradient(statistics, atoms), case.atoms.shape)
    size, n_shared = case.atoms[0].size, case.problem.n_shared
    for first, end in {(0, n_shared), (n_shared, len(case.atoms))} - {(0, 0)}:
        block = matrix[first * size : end * size, first * size : end * size]
        assert majorises(dictionary.majoriser(statistics, slice(first, end)), block)
        assert not majorises(np.diag(block), block)


def test_the_codes_majorisers_majorise_and_the_one_in_the_papers_text_does_not(case):
    quadratic = quadratic_of(case)
    for group in case.problem.groups:

        def gradient(codes, group=group):
            quadratic.move(group, codes)
            return quadratic.gradient(group)

        shape = quadratic.gradient(group).shape
        matrix = hessian(gradient, shape)
        assert majorises(np.broadcast_to(quadratic.majoriser(group), shape), matrix)
        assert not majorises(np.diag(matrix), matrix)


def test_the_codes_majoriser_is_no_looser_than_the_papers(case):
    for group in case.problem.groups:
        placed = case.problem.place(case.atoms)[case.problem.placed(group)]
        papers = gram_table(np.abs(placed)).sum(axis=(1, 2)).reshape(case.problem.n_offsets, -1).max(axis=0)
        assert np.all(quadratic_of(case).majoriser(group)[:, 0] <= papers + 1e-9)


@LOSSES
@pytest.mark.parametrize("label", [0.0, 1.0])
def test_each_loss_has_its_slope_and_its_curvature(loss, label):
    logits = np.linspace(-12, 12, 4801)
    slopes = label_slope(logits, label, loss)
    assert is_gradient(lambda at: label_loss(at, label, loss).sum() / 4801, slopes / 4801, logits)
    assert not is_gradient(lambda at: label_loss(at, 1 - label, loss).sum() / 4801, slopes / 4801, logits)
    assert np.abs(np.gradient(slopes, logits)).max() == pytest.approx(CURVATURE[loss], rel=1e-3)
    assert label_loss(np.array(40 * label - 20), label, loss) == pytest.approx(0, abs=1e-6)


@SHAPES
def test_the_projections_gradient_and_majoriser(projection):
    case = random_case(projection=projection, pooling="learnable")
    head, labels = case.projection, case.batch.labels
    features = np.column_stack([case.solver_codes().pooled.reshape(-1, 4).T, np.ones(4)])
    at = np.vstack([head.weights.reshape(-1, 2), head.biases])
    free = at != 0
    assert free.sum() == {"block-diagonal": 2 * 4 + 2, "full": 2 * 4 * 2 + 2}[projection]

    def loss(weights):
        return label_loss(features @ (weights * free), labels, "cross-entropy").sum()

    assert is_gradient(loss, head.gradient(features, labels, at), at)
    assert not is_gradient(loss, head.gradient(features, 1 - labels, at), at)
    matrix = hessian(lambda weights: head.gradient(features, labels, weights * free), at.shape)
    assert majorises(head.majoriser(features), matrix)
    assert not majorises(0.9 * head.majoriser(features), matrix)


@LOSSES
@POOLINGS
@SHAPES
def test_the_label_loss_lies_under_its_bound_in_the_codes(loss, pooling, projection):
    case = random_case(loss=loss, pooling=pooling, projection=projection, signed=True, n_offsets=2)
    here, group, rng = case.solver_codes(), case.problem.groups[1], np.random.default_rng(3)
    prices, majoriser = (
        here.label_prices(case.projection, group),
        here.label_majoriser(case.projection, group),
    )
    excess, allowance = [], []
    for size in np.geomspace(1e-3, 3, 30):
        move = np.zeros_like(case.codes)
        move[..., group] = size * rng.standard_normal((4, 1, 1, 2)) * np.sign(case.codes[..., group])
        linear = np.vdot(prices, (case.solver_codes(case.codes + move).pooled - here.pooled)[:, group])
        excess.append(case.label_loss(case.codes + move) - case.label_loss(case.codes) - linear)
        allowance.append(np.sum(majoriser.T * np.sum(move[..., group] ** 2, axis=(1, 2))) / 2)
    assert np.all(np.array(excess) <= np.array(allowance) + 1e-12)
    assert max(excess) > 1e-6  # so a bound without the label's share would fail


@LOSSES
@POOLINGS
@pytest.mark.parametrize("variant", [{}, {"signed": True, "projection": "full", "n_offsets": 2}], ids=str)
def test_without_extrapolation_no_block_raises_the_objective(loss, pooling, variant):
    case = random_case(loss=loss, pooling=pooling, extrapolation=0.0, **variant)
    dictionary, codes = Dictionary(case.problem, case.atoms), case.solver_codes()
    values = [case.objective(case.atoms, case.codes)]
    for update in 4 * [
        lambda: dictionary.update(codes.statistics(), 1),
        lambda: codes.update(dictionary.atoms, case.projection, 1),
        lambda: case.projection.update(codes.pooled, case.batch.labels, 1),
    ]:
        update()
        values.append(case.objective(dictionary.atoms, case.unpacked(codes)))
    assert np.all(np.diff(values) < 0)
    assert not case.unpacked(codes)[~case.batch.allowed].any()
    assert case.problem.signed == (codes.values.min() < 0)


@POOLINGS
def test_the_code_blocks_end_where_no_single_code_can_do_better(pooling):
    case = random_case(pooling=pooling, signed=True, n_shared=0, atoms_per_class=1)
    codes = case.solver_codes()
    codes.update(case.atoms, case.projection, 200)
    best = case.unpacked(codes)
    lowest = case.objective(case.atoms, best)
    for index in np.argwhere(np.broadcast_to(case.batch.allowed[:, :, None, None], best.shape)):
        for nudge in (-1e-4, 1e-4):
            other = best.copy()
            other[tuple(index)] += nudge
            assert case.objective(case.atoms, other) > lowest - 1e-9


def test_coordinate_descent_and_the_blocks_find_the_same_minimum(monkeypatch):
    monkeypatch.setattr(start, "TOLERANCE", 0.0)
    case = random_case(label_weight=0.0, n_offsets=2)
    case.batch.allowed[:] = True
    blocks = case.solver_codes()
    blocks.update(case.atoms, case.projection, 300)
    descended = start.fitted_codes(case.problem, case.atoms, case.batch)
    wanted = case.objective(case.atoms, case.unpacked(blocks))
    assert case.objective(case.atoms, case.unpacked(descended)) == pytest.approx(wanted, rel=1e-4)


def test_the_solver_reports_the_printed_objective_however_the_bags_are_batched(case):
    halves = [type(case.batch)(*(array[part] for array in case.batch)) for part in (slice(1), slice(1, 4))]
    solver = Solver(case.problem, case.atoms, halves)
    solver.run_epoch()
    case.projection, codes = solver.projection, [case.unpacked(each) for each in solver.codes]
    assert solver.objective() == pytest.approx(case.objective(solver.dictionary.atoms, np.concatenate(codes)))


def test_extrapolation_speeds_up_an_ill_conditioned_block():
    def error(extrapolation):
        block, curvature = Block(np.ones(2), extrapolation), np.array([1.0, 0.005])
        for _ in range(200):
            block.step(np.ones(2), lambda point: point - curvature * point)
        return np.abs(block.value).max()

    assert error(0.95) < error(0.0) / 100
