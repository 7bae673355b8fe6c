# The best masks from boxes. SAM has learned from human masks, so this is not the paper's setting.
_base_ = "./box_dino.py"

seeds = dict(
    _delete_=True,
    type="PriorAndSAM",
    prior=_base_.seeds,
    sam=dict(type="SAM2", source="facebook/sam2.1-hiera-tiny"),
    side=768,
    lean=0.0,
    box_weights=dict(size=0.75, span=1.5, agreement=-0.3, filled_in=-0.9),
    class_weights=dict(filled_in=-2.4, sureness=2.2),
)
propagation = dict(head_weight=0.2, weight=0.12, bias=-1.1)
