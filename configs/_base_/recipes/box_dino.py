# The best masks from boxes that need no model that has seen a mask. See docs/method.md.
supervision = "box"
max_side = 640
small_box = 100
ignore_below = None

seeds = dict(
    type="PixelPrior",
    backbone=dict(type="TimmCNN", source="timm/resnet18.a1_in1k"),
    checkpoint="a2gnn://pixel_prior_resnet18.pth",
    threshold=0.8,
    mirror=True,
    tighten=0.1,
    margin=0.6,
)
graph = dict(
    type="ZoomGraph",
    model=dict(
        type="AffinityCNN",
        backbone=dict(
            type="TwoBackbones",
            fine=dict(type="TimmCNN", source="timm/resnet18.a1_in1k", out_indices=(0, 1)),
            coarse=dict(type="DINOv2", source="facebook/dinov2-small", max_patches=768, quick=True),
        ),
        head_channels=(8, 16, 40),
        dropout=0.3,
    ),
    nodes=dict(type="CompactNodes", rank=24, embedding_weight=0, colour_weight=0),
    radius=1,
    train_radius=2,
    colour_weight=1.5,
    colour_waves=24,
    zoom_nodes=64,
    class_head=True,
    train=dict(epochs=5, batch_size=2, lr=5e-3, min_steps=300, max_steps=1500, max_images=1000),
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
    multi_point=0.3,
    regulariser=0,
    regulariser_radius=2,
    consistency=0.5,
    robustness=0.7,
    threshold=0.9,
    head_weight=0.45,
    weight=0.3,
    small_box=200,
    boxed_rivals=True,
    bias=-0.5,
)
crf = None
instances = dict(type="CocoInstanceConverter", lean=1)
