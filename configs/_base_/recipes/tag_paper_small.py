_base_ = "./_paper_small.py"

supervision = "tag"
# The maps are broad and soft, so a CRF would wipe out the seeds of small objects.
seeds = dict(
    fusion=dict(type="TagFusion"), crf=None, alphas=(0.5, 2.5), sure_background=0.5, agreement=0
)
propagation = dict(
    _delete_=True,
    type="Mixture",
    parts=[_base_.propagation, dict(type="RandomWalk", alpha=1.3, steps=128)],
    weights=(1, 3),
)
instances = None
