# SAM has learned from human masks, so this is not the paper's setting.
_base_ = "./point_dino.py"

seeds = dict(
    type="ClickSeeds",
    sam=dict(type="SAM2", source="facebook/sam2.1-hiera-tiny"),
    weights=dict(score=1, size=-0.27, others=-3.7, purity=1.2, cover=2.8, steady=0.45),
    rounds=2,
)
propagation = dict(head_weight=0.1, weight=0.15)
crf = None
