# The graph and A²GNN of the defaults for scribbles, clicks and tags.
_base_ = "./_default.py"

graph = dict(
    type="ZoomGraph",
    model=dict(backbone=dict(fused=True)),
    colour_waves=24,
    class_head=False,
    train=dict(epochs=2),
)
propagation = dict(
    hidden=32,
    depth=2,
    layer=dict(type="AffinityAttention", beta=5),
    steps=(7, 9),
    regulariser=0,
    robustness=0,
)
instances = None
