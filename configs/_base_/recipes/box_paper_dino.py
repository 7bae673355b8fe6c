# The paper's method and nothing else, with DINOv2 under its affinity CNN.
_base_ = "./_paper_small.py"

supervision = "box"
seeds = dict(
    model=dict(
        backbone=dict(
            _delete_=True,
            type="TimmCNN",
            source="timm/resnet18.a1_in1k",
            out_indices=(1, 2, 3),
            output_stride=16,
        )
    ),
    fusion=dict(type="BoxFusion", labels="M_g", affinity_labels="M_g", max_side=160),
    alphas=(2.5, 8),
)
graph = dict(
    model=dict(
        backbone=dict(
            _delete_=True,
            type="TwoBackbones",
            fine=dict(type="TimmCNN", source="timm/resnet18.a1_in1k", out_indices=(1,)),
            coarse=dict(type="DINOv2", source="facebook/dinov2-small", max_patches=768),
        ),
        head_channels=(16, 48),
    ),
    nodes=dict(level_weights=(0.5, 1)),
)
propagation = dict(multi_point=1.0, consistency=0.7, balance=0.7)
instances = dict(type="CocoInstanceConverter", exclusive=False)
