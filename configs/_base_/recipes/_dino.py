# What the recipes for scribbles, clicks and tags on DINOv2 share. See docs/weak_labels.md.
max_side = 640
small_box = 0
ignore_below = None

seeds = dict(
    type="HeadSeeds",
    backbone=dict(
        type="TwoBackbones",
        fine=dict(type="TimmCNN", source="timm/resnet18.a1_in1k", out_indices=(0, 1)),
        coarse=dict(type="DINOv2", source="facebook/dinov2-small", max_patches=768, quick=True),
    ),
    train=dict(epochs=4, batch_size=8, lr=0.05, weight_decay=0, min_steps=150, max_images=1000),
)
graph = dict(
    type="AffinityGraph",
    model=dict(
        type="AffinityCNN", backbone=seeds["backbone"], head_channels=(8, 16, 40), dropout=0.3
    ),
    nodes=dict(type="CompactNodes", rank=24, embedding_weight=1),
    radius=1,
    train_radius=2,
    colour_weight=1.5,
    class_head=True,  # its loss shapes the embedding; `head_weight` would blend it in
    train=dict(epochs=2, batch_size=2, lr=5e-3, min_steps=200, max_images=1000),
)
propagation = dict(
    type="BlendedA2GNN",
    hidden=32,
    depth=2,
    dropout=0,
    layer=dict(type="AffinityAttention", beta=5),
    steps=(4, 14),
    lr=0.04,
    weight_decay=5e-4,
    losses=[dict(type="SeedLoss"), dict(type="MarkLoss", loss_weight=0.7), dict(type="PottsLoss")],
    by_class=True,
    balance=0.5,
    robustness=0.7,
    regulariser=0.2,
    sigma_rgb=0.25,
    regulariser_radius=2,
    consistency=None,
    head_weight=0,
    weight=0.3,
    area_prior=0.25,
    threshold=0.85,
    guarded=True,
)
crf = dict(type="DenseCRF", iterations=5, gaussian=(2, 3), bilateral=(50, 5, 10), scale=0.5)
