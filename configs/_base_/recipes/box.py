# Masks from boxes, with no download. See docs/method.md, and docs/parts.md for the keys.
supervision = "box"
max_side = 640
small_box = 100
ignore_below = None

seeds = dict(
    type="PixelPrior",
    backbone=dict(type="EfficientNetLite", variant=2, fused=True),
    checkpoint="a2gnn://pixel_prior_lite2.pth",
    threshold=0.8,
    mirror=True,
    tighten=0.1,
    margin=0.6,
)
graph = dict(
    type="ZoomGraph",
    model=dict(
        type="AffinityCNN",
        backbone=dict(type="EfficientNetLite", variant=2, fused=True),
        head_channels=(8, 8, 16, 32),
        dropout=0.5,
    ),
    nodes=dict(
        type="CompactNodes",
        rank=24,
        level_weights=(1, 1, 0.4, 0.4),
        embedding_weight=0,
        colour_weight=0,
    ),
    radius=1,
    train_radius=2,
    colour_weight=1.5,
    colour_waves=24,
    zoom_nodes=64,
    class_head=True,
    train=dict(epochs=3, batch_size=2, lr=5e-3, min_steps=100, max_images=1000),
)
propagation = dict(
    type="BoxA2GNN",
    hidden=32,
    depth=2,
    dropout=0,
    layer=dict(type="AffinityAttention", beta=5),
    steps=(7, 13),
    lr=0.04,
    weight_decay=5e-3,
    multi_point=0,
    regulariser=0,
    regulariser_radius=2,
    consistency=None,
    robustness=0.7,
    threshold=0.6,
    head_weight=0.3,
    weight=0.22,
    small_box=200,
)
# It adds nothing after A²GNN, so it is off. iterations=3 turns it on.
crf = dict(type="DenseCRF", iterations=0, gaussian=(2, 0), bilateral=(10, 8, 4), scale=0.5)
instances = dict(type="CocoInstanceConverter", lean=1)
