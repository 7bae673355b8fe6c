# The paper's parts at full size. docs/paper.md says where each setting comes from.
max_side = 640
small_box = 0
ignore_below = None

seeds = dict(
    type="CamSeeds",
    model=dict(
        type="SEAM",
        backbone=dict(type="ResNet38", pretrained="checkpoints/resnet38_imagenet.pth"),
        num_classes=21,
        checkpoint=None,
    ),
    train=dict(
        epochs=8, batch_size=8, optimizer="SGD", lr=0.01, head_lr_factor=10, weight_decay=5e-4
    ),
    crop_size=448,
    scales=(0.5, 1, 1.5, 2),
    crf=dict(type="DenseCRF", iterations=10, gaussian=(3, 3), bilateral=(80, 13, 10)),
)
graph = dict(
    type="AffinityGraph",
    model=dict(
        type="AffinityCNN",
        backbone=dict(type="ResNet38", pretrained="checkpoints/resnet38_imagenet.pth"),
        head_channels=(64, 128, 256),
        frozen=False,
        checkpoint=None,
    ),
    nodes=dict(type="StackedNodes"),
    radius=3,
    train=dict(
        epochs=12, batch_size=4, optimizer="SGD", lr=0.01, head_lr_factor=10, weight_decay=5e-4
    ),
    train_radius=4,
    regulariser=3.0,
    crop_size=448,
)
propagation = dict(type="A2GNN", hidden=256, steps=(50, 50), lr=0.03, regulariser=0.3)
crf = dict(type="DenseCRF", iterations=10, gaussian=(2, 3), bilateral=(50, 5, 10))
