_base_ = "./_default.py"

supervision = "point"
seeds = dict(
    type="DecoderSeeds",
    backbone=dict(type="EfficientNetLite", out_indices=(1, 2, 3, 4), output_stride=16, fused=True),
    cams=dict(
        type="LinearCAM",
        train=dict(epochs=40, batch_size=32, lr=1e-2, weight_decay=0.1, min_steps=100),
        background=0.125,
        peak_power=0.6,
        mirror=False,
    ),
    mirror_deepest=False,
    rounds=3,
    crf=dict(type="DenseCRF", iterations=5, gaussian=(1, 2), bilateral=(20, 5, 7)),
    train=dict(epochs=5, batch_size=8, lr=5e-3, min_steps=60, max_images=1000),
    doubt=6,
    dropout=0.3,
    marks_weight=0.5,
    potts_weight=3,
    balance=0,
    cams_weight=0,
    background_odds=0.6,
    nearness=2,
)
graph = dict(model=dict(backbone=dict(fused=True)), class_head=False, train=dict(epochs=2))
propagation = dict(weight=0.4, area_prior=0, outlines_only=False)
crf = dict(bilateral=(100, 6, 10))
instances = None
