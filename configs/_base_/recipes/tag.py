_base_ = "./_default.py"

supervision = "tag"
seeds = dict(
    type="DecoderSeeds",
    backbone=dict(type="EfficientNetLite", out_indices=(1, 2, 3, 4), output_stride=16, fused=True),
    cams=dict(
        type="LinearCAM",
        train=dict(epochs=40, batch_size=32, lr=1e-2, weight_decay=0.1, min_steps=100),
        background=0.17,
        peak_power=0.6,
        mirror=False,
    ),
    rounds=2,
    crf=dict(type="DenseCRF", iterations=5, gaussian=(1, 2), bilateral=(20, 5, 7)),
    train=dict(epochs=2, batch_size=4, lr=5e-3, min_steps=120, max_images=1000),
    doubt=6,
    dropout=0.3,
    potts_weight=2,
    balance=0.2,
    cams_weight=0.8,
    background_odds=0.2,
)
graph = dict(model=dict(backbone=dict(fused=True)), class_head=False, train=dict(epochs=2))
propagation = dict(weight=0.25, area_prior=1, outlines_only=True)
crf = dict(bilateral=(100, 6, 10))
instances = None
