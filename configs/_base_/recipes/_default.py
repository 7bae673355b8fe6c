# The graph, A²GNN and CRF of the recipes that refine the whole image at once.
max_side = 640
small_box = 0
ignore_below = None

graph = dict(
    type="AffinityGraph",
    model=dict(
        type="AffinityCNN",
        backbone=dict(type="EfficientNetLite", variant=2),
        head_channels=(8, 8, 16, 32),
        dropout=0.3,
    ),
    nodes=dict(type="CompactNodes", rank=24),
    radius=1,
    train_radius=2,
    colour_weight=1.5,
    class_head=True,
    train=dict(epochs=5, batch_size=2, lr=5e-3, min_steps=100, max_images=1000),
)
propagation = dict(
    type="BlendedA2GNN",
    hidden=16,
    dropout=0,
    steps=(8, 4),
    lr=0.05,
    weight_decay=5e-3,
    multi_point=0,
    regulariser=0.01,
    regulariser_radius=2,
    consistency=None,
    head_weight=0.5,
    weight=0.4,
)
crf = dict(type="DenseCRF", iterations=5, gaussian=(2, 3), bilateral=(50, 5, 10), scale=0.5)
