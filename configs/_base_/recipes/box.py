_base_ = "./box_coarse.py"

seeds = dict(
    type="PixelPrior",
    backbone=dict(fused=True),
    checkpoint="a2gnn://pixel_prior_lite2.pth",
    mirror=True,
    tighten=0.1,
    margin=0.6,
)
graph = dict(
    type="ZoomGraph",
    model=dict(backbone=dict(fused=True), dropout=0.5),
    nodes=dict(level_weights=(1, 1, 0.4, 0.4), embedding_weight=0, colour_weight=0),
    colour_waves=24,
    zoom_nodes=64,
    train=dict(epochs=3),
)
propagation = dict(
    type="BoxA2GNN",
    hidden=32,
    depth=2,
    layer=dict(type="AffinityAttention", beta=5),
    steps=(7, 13),
    lr=0.04,
    multi_point=0,
    regulariser=0,
    consistency=None,
    robustness=0.7,
    threshold=0.6,
    head_weight=0.3,
    weight=0.22,
    small_box=200,
)
crf = dict(iterations=0)  # it adds nothing after A²GNN; 3 turns it on
instances = dict(lean=1)
