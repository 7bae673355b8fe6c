# Scribbles/ holds PNGs, or ScribbleSup's XML.
_base_ = "./voc_box.py"
labels = _base_.labels_root + "/scribble"
custom_hooks = [
    dict(
        _base_.custom_hooks[0],
        supervision="scribble",
        out=labels,
        weak=_base_.data_root + "/Scribbles",
    )
]
train_dataloader = dict(dataset=dict(data_prefix=dict(seg_map_path=labels + "/masks")))
