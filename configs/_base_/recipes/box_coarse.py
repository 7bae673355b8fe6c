# The default of 0.1.0: a 56x56 mask for each box, A²GNN on the whole image, and a CRF.
_base_ = "./_default.py"

supervision = "box"
small_box = 100
seeds = dict(
    type="BoxPrior",
    backbone=dict(type="EfficientNetLite", variant=2),
    checkpoint="a2gnn://box_prior_lite2.pth",
    threshold=0.8,
)
propagation = dict(multi_point=0.2, consistency=0.5, small_box=small_box)
crf = dict(iterations=3, gaussian=(2, 0), bilateral=(10, 8, 4))
instances = dict(type="CocoInstanceConverter")
