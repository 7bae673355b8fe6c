# SAM has learned from human masks, so this is not the paper's setting.
_base_ = "./tag_dino.py"

crf = dict(
    _delete_=True,
    type="SamEdges",
    sam=dict(type="SAM2", source="facebook/sam2.1-hiera-tiny"),
    crf=_base_.crf,
)
