# Trains in minutes on a CPU: stock Mask R-CNN, made narrow, on a frozen backbone whose weights are
# installed. Validation needs: python tools/voc_instances_to_coco.py data/VOCdevkit/VOC2012
_base_ = "voc_box_mask_rcnn.py"

width = 32
norm = dict(type="GN", num_groups=4)  # the frozen maps differ widely in scale
model = dict(
    backbone=dict(_delete_=True, type="EfficientNetLite", fast_cpu=True),
    neck=dict(in_channels=[24, 48, 120, 352], out_channels=width, norm_cfg=norm),
    rpn_head=dict(in_channels=width, feat_channels=width, anchor_generator=dict(scales=[4])),
    roi_head=dict(
        bbox_roi_extractor=dict(out_channels=width),
        bbox_head=dict(in_channels=width, fc_out_channels=128),
        mask_roi_extractor=dict(out_channels=width),
        mask_head=dict(num_convs=2, in_channels=width, conv_out_channels=width),
    ),
    train_cfg=dict(
        rpn_proposal=dict(nms_pre=200, max_per_img=100),
        rcnn=dict(sampler=dict(num=48, pos_fraction=0.4)),
    ),
    test_cfg=dict(rpn=dict(nms_pre=500, max_per_img=300)),
)

scale = (480, 320)
train_pipeline = [
    dict(type="LoadImageFromFile"),
    dict(type="LoadAnnotations", with_bbox=True, with_mask=True),
    dict(type="Resize", scale=scale, keep_ratio=True),
    dict(type="RandomCrop", crop_size=(192, 192)),
    dict(type="RandomFlip", prob=0.5),
    dict(type="PackDetInputs"),
]
test_pipeline = [
    dict(type="LoadImageFromFile"),
    dict(type="Resize", scale=scale, keep_ratio=True),
    dict(type="PackDetInputs"),
]
loading = dict(num_workers=0, persistent_workers=False)
train_dataloader = dict(
    sampler=dict(type="InfiniteSampler"),
    batch_sampler=None,
    dataset=dict(pipeline=train_pipeline),
    **loading,
)
val_dataloader = test_dataloader = dict(dataset=dict(pipeline=test_pipeline), **loading)

steps = 600
train_cfg = dict(_delete_=True, type="IterBasedTrainLoop", max_iters=steps, val_interval=steps)
optim_wrapper = dict(optimizer=dict(_delete_=True, type="AdamW", lr=3e-3, weight_decay=0.05))
param_scheduler = [
    dict(type="LinearLR", start_factor=0.05, by_epoch=False, end=30),
    dict(type="PolyLR", power=0.9, by_epoch=False),
]
default_hooks = dict(checkpoint=dict(by_epoch=False, interval=steps))
log_processor = dict(by_epoch=False)
