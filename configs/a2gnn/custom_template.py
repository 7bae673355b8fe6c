# A template for your own data. Copy it anywhere, and edit the four lines under "yours".
# `a2gnn train` writes a config for you, with validation; this one labels as it starts.
# Any stock config can be the base; keep the `mmseg::` prefix.
_base_ = "mmseg::deeplabv3/deeplabv3_r50-d8_4xb4-20k_voc12aug-512x512.py"
custom_imports = dict(imports=["mmseg_a2gnn"])

# Yours. `a2gnn check BOXES --images IMAGES` lists the classes, and anything wrong.
boxes = "data/mine/annotations"  # VOC XML, COCO JSON, YOLO, LabelMe or CVAT
images = "data/mine/images"  # of any kind, in any subfolders
classes = ["background", "cat", "dog"]
labels = "data/mine/a2gnn"  # a new folder, for the masks

# The hook takes every option of `a2gnn label`.
custom_hooks = [
    dict(type="A2GNNPseudoLabelHook", data=boxes, images=images, classes=classes, out=labels)
]
train_dataloader = dict(
    dataset=dict(
        _delete_=True,
        type="BaseSegDataset",
        metainfo=dict(classes=classes),
        data_prefix=dict(img_path=images, seg_map_path=labels + "/masks"),
        pipeline=_base_.train_pipeline,
    )
)
# Pseudo labels can hold 255, which must not dilute the loss.
head = dict(num_classes=len(classes), loss_decode=dict(avg_non_ignore=True))
model = dict(decode_head=head, auxiliary_head=head)
# The stock learning rate is for 16 images a step. This makes it follow the real batch.
auto_scale_lr = dict(enable=True, base_batch_size=16)

# Validation needs human masks. If you have some, describe them as the training set is above.
val_cfg = val_dataloader = val_evaluator = None
# Keep `test_dataloader`: the stock inferencers take their pipeline from it.
