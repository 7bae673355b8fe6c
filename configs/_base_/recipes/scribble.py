_base_ = "./_default.py"

supervision = "scribble"
seeds = dict(
    type="DecoderSeeds",
    backbone=dict(type="EfficientNetLite", out_indices=(1, 2, 3), output_stride=16, fused=True),
    rounds=2,
    crf=dict(type="DenseCRF", iterations=5, gaussian=(1, 3), bilateral=(20, 5, 10)),
    train=dict(epochs=9, batch_size=8, lr=5e-3, min_steps=100, max_images=1000),
    draft_share=0.55,
    doubt=3,
    dropout=0.2,
    potts_weight=4,
    balance=0.05,
    background_odds=1.5,
    nearness=2,
)
graph = dict(model=dict(backbone=dict(fused=True)), class_head=False, train=dict(epochs=2))
propagation = dict(weight=0.4, threshold=0.97, area_prior=0.5)
instances = None
