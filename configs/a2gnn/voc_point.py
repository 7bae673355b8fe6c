# points.json is What's the Point's.
_base_ = "./voc_box.py"
labels = _base_.labels_root + "/point"
custom_hooks = [
    dict(
        _base_.custom_hooks[0],
        supervision="point",
        out=labels,
        weak=_base_.data_root + "/points.json",
    )
]
train_dataloader = dict(dataset=dict(data_prefix=dict(seg_map_path=labels + "/masks")))
