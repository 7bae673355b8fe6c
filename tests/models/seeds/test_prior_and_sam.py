"""The rule that weighs the prior against SAM, on answers made of plain shapes."""

import numpy as np
import pytest

from mmseg_a2gnn.labeling.recipes import load_recipe
from mmseg_a2gnn.models.sam2.box_answers import BoxAnswer
from mmseg_a2gnn.models.seeds.prior_and_sam.calibration import best_settings, new_trial
from mmseg_a2gnn.models.seeds.prior_and_sam.evidence import Signs, blend, compare
from mmseg_a2gnn.ops.mask_overlap import mask_iou

Y, X = np.mgrid[:100, :100] - 49.5
DISC, LINE, CORE = np.hypot(X, Y) < 50, abs(X - Y) < 4, np.hypot(X, Y) < 25


def sources(prior, sam, consistency=0.9, score=0.9):
    logits = np.tile(np.where(sam, 5, -7).astype(np.float32), (4, 1, 1))
    probs = np.where(prior, 0.99, 0.01).astype(np.float32)
    return compare(probs, consistency, BoxAnswer(logits, np.full(4, score)), 100)


def winner(each):
    """In a data set of such boxes."""
    rule, signs = load_recipe("box_sam2")["seeds"], Signs(*each.signs)._asdict()
    weights = [*rule["box_weights"].items(), *rule["class_weights"].items()]
    return blend(each, rule["lean"] + sum(w * signs[name] for name, w in weights)) > 0


def test_a_thin_thing_is_kept_and_a_mask_that_misses_its_box_is_not():
    assert mask_iou(winner(sources(LINE, DISC)), LINE) == 1
    assert mask_iou(winner(sources(CORE, DISC)), DISC) == 1
    assert mask_iou(winner(sources(DISC, CORE)), DISC) == 1


def test_the_surer_source_wins():
    cross = (abs(X) < 20) | (abs(Y) < 20)
    assert mask_iou(winner(sources(DISC, cross, 0.85, 0.95)), cross) == 1
    assert mask_iou(winner(sources(DISC, cross, 0.97, 0.8)), DISC) == 1


@pytest.mark.parametrize("truth, lean", [(DISC, 2), (CORE, -2)])
def test_given_masks_overrule_the_signs(truth, lean):
    each = sources(DISC, CORE)
    shift, widen = best_settings([new_trial(each, lean, truth, mask_iou(DISC, truth))], 0)
    assert mask_iou(blend(each, lean) > 0, truth) < 0.6
    assert mask_iou(blend(each, lean + shift, widen) > 0, truth) == 1


def test_a_prior_that_only_learned_the_given_masks_by_heart_gains_no_trust():
    trial = new_trial(sources(DISC, np.hypot(X, Y) < 48), 0, DISC, untaught=0.6)
    assert best_settings([trial], prior_gain=0.0)[0] > 0 >= best_settings([trial], 0.4)[0]
