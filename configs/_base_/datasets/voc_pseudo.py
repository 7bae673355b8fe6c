# The stock VOC data set, trained on pseudo labels and validated on human masks.
_base_ = "mmseg::_base_/datasets/pascal_voc12.py"
custom_imports = dict(imports=["mmseg_a2gnn", "mmseg_a2gnn.segmentors"])

data_root = "{{$VOC_ROOT:data/VOCdevkit/VOC2012}}"
split = "{{$VOC_SPLIT:train}}"
labels_root = "{{$A2GNN_LABELS:unset}}"
labels_root = data_root + "/a2gnn" if labels_root == "unset" else labels_root

custom_hooks = [dict(type="A2GNNPseudoLabelHook", data=data_root, out=labels_root + "/box")]
train_dataloader = dict(
    dataset=dict(
        data_root=None,
        data_prefix=dict(
            img_path=data_root + "/JPEGImages", seg_map_path=labels_root + "/box/masks"
        ),
        ann_file=f"{data_root}/ImageSets/Segmentation/{split}.txt",
    )
)
val_dataloader = dict(dataset=dict(data_root=data_root))
test_dataloader = dict(dataset=dict(data_root=data_root))
