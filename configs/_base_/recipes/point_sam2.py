# SAM has learned from human masks, so this is not the paper's setting.
_base_ = "./point_dino.py"

crf = dict(
    _delete_=True,
    type="SamObjects",
    sam=dict(type="SAM2", source="facebook/sam2.1-hiera-tiny"),
    crf=_base_.crf,
    merits=dict(score=4, steady=1.5, border=-5.5, others=-5.5, purity=4, cover=6, overlap=8),
    weight=1.5,
)
