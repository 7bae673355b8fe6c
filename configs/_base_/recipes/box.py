_base_ = "./box_coarse.py"

seeds = dict(type="PixelPrior", checkpoint="a2gnn://pixel_prior_lite2.pth", mirror=True, margin=0.6)
graph = dict(
    type="ZoomGraph",
    model=dict(dropout=0.5),
    nodes=dict(level_weights=(1, 1, 0.4, 0.4), embedding_weight=0, colour_weight=0),
    colour_waves=24,
    zoom_nodes=64,
)
propagation = dict(
    type="BoxA2GNN",
    hidden=16,
    depth=2,
    layer=dict(type="AffinityAttention", beta=5),
    steps=(6, 10),
    multi_point=0,
    regulariser=0,
    consistency=None,
    robustness=0.7,
    threshold=0.8,
    head_weight=0.35,
    weight=0.3,
    caution=1,
    small_box=150,
)
crf = dict(iterations=0)  # it adds nothing after A²GNN; 3 turns it on
instances = dict(lean=1)
