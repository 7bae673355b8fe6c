# The paper's method with a frozen EfficientNet-Lite in ResNet-38's place, cut down to suit a CPU.
# docs/paper.md gives the reasons for these settings.
max_side = 640
small_box = 0
ignore_below = None

seeds = dict(
    type="CamSeeds",
    model=dict(
        type="CentredSEAM",
        backbone=dict(type="EfficientNetLite", out_indices=(1, 2, 4), output_stride=16, fused=True),
        num_classes=21,
    ),
    train=dict(
        epochs=5,
        batch_size=8,
        optimizer="SGD",
        lr=0.2,
        head_lr_factor=1,
        weight_decay=0,
        min_steps=100,
        max_images=2000,
    ),
    crop_size=320,
    scales=(1,),
    crf=dict(type="DenseCRF", iterations=5, gaussian=(3, 1), bilateral=(40, 13, 3), scale=0.25),
    alphas=(1.8, 7),
)
graph = dict(
    type="AffinityGraph",
    model=dict(
        type="AffinityCNN",
        backbone=dict(type="EfficientNetLite", out_indices=(1, 2, 3), output_stride=16, fused=True),
        head_channels=(16, 16, 32),
        frozen=True,
        checkpoint=None,
    ),
    nodes=dict(type="StackedNodes", signed=True, level_weights=(1, 1, 0.5)),
    radius=2,
    colour_weight=2,
    train=dict(
        epochs=2,
        batch_size=2,
        optimizer="AdamW",
        lr=5e-3,
        head_lr_factor=1,
        weight_decay=5e-4,
        max_images=1000,
    ),
    train_radius=3,
    regulariser=3.0,
    crop_size=None,
)
propagation = dict(
    type="A2GNN",
    hidden=32,
    dropout=0,
    steps=(6, 12),
    lr=0.03,
    weight_decay=5e-3,
    regulariser=1,
    regulariser_radius=2,
    sigma_rgb=0.3,
)
crf = dict(type="DenseCRF", iterations=5, gaussian=(2, 3), bilateral=(50, 5, 10), scale=0.5)
