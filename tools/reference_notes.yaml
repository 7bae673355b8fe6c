# Words for tools/make_reference.py. A note under a command, class or method replaces the code's own
# words. A note under `anywhere` serves each key of that name that has no words of its own.
text:
  reference: |
    This page lists every command, flag, Python call, hook argument and environment variable. The
    keys of recipes are in [Recipe keys and parts](parts.md). To see one command's flags, run:

    ```bash
    a2gnn label --help
    ```

    What these two pages list is public, and keeps working in later releases. The modules behind it
    may move.
  scripts: |
    These are in a checkout's `tools/`, and in an installed package's `mmseg_a2gnn/.mim/tools/`. The
    shell scripts pass `ARGS` on to the program that they start.

    | script | starts |
    | --- | --- |
    | `tools/quickstart.sh [ARGS]` | `a2gnn`, after it has set up `.venv`. Without arguments, it runs the demo. |
    | `tools/run_tests.sh [ARGS]` | ruff, mypy and then pytest, after it has set up `.venv` with mmcv |
    | `tools/dist_train.sh CONFIG PROCESSES [ARGS]` | `tools/train.py`, in that many processes |
    | `tools/dist_test.sh CONFIG CHECKPOINT PROCESSES [ARGS]` | `tools/test.py`, in that many processes |
    | `tools/slurm_train.sh PARTITION JOB_NAME CONFIG [ARGS]` | `tools/train.py`, under [Slurm](clusters.md) |

    `tools/build_mmcv.py` takes no arguments, and [Installing](install.md#mmcv) describes it.
  python: |
    `mmseg_a2gnn` exports `PseudoLabeler`, [`train`](#train), [`predict`](#predict), `InputError` and the [hook](#the-hook).
    `mmseg_a2gnn.parts` has the bases for [parts of your own](extending.md).
    [Inputs](inputs.md#from-python) has an example. The labeler's methods `prepare`, `read` and `labelled`
    serve the hook, and are not meant for your own programs.
  parts: |
    To change a setting of a [recipe](../README.md#words-that-the-manual-uses), join the keys that
    lead to it with dots:

    ```bash
    a2gnn label DATA --out OUT --config box --cfg-options max_side=800 seeds.threshold=0.9
    ```

    To find a key, look up which part your recipe uses, and then read that part's table. The tables
    give each class's own defaults, which a recipe often overrides. The values that a run really
    used are under `recipe` in `OUT/manifest.json`. [How a box becomes a mask](method.md) follows an
    image through the parts, and [The paper](paper.md) explains symbols such as `M_g`.

recipe:
  supervision: "The kind of label that the recipe is for: `box`, `scribble`, `point` or `tag`."
  seeds: The part that makes the [first guess](#seeds) at each mask.
  graph: The part that cuts an image into small cells, or nodes, and [joins those that look alike](#the-graph).
  propagation: The part that [corrects the seeds](#propagation) along the graph. `None` leaves out both it and the graph.
  crf: The part that [moves outlines onto the image's edges](#outlines), or `None`.
  instances: The part that [divides a mask among its boxes](#instances), or `None` for no `instances.json`.
  max_side: The stages see a larger image shrunk to this many pixels on its longer side. Masks keep the full size.
  small_box: The CRF has less say in boxes with a side under this many pixels.
  ignore_below: Pixels whose class is less probable than this become 255, which training ignores.

variables:
  A2GNN_FLOAT32: Set it to 1 to keep the networks in float32 on a CPU, where some otherwise run in bfloat16 or int8.
  A2GNN_DISK_WAIT: How many seconds the ranks wait for a [shared disk](clusters.md#the-disk).
  A2GNN_CPU_OPS: Set it to 1 to accept an mmcv that lacks the [GPU's ops](install.md#mmcv-on-a-gpu-machine).
  A2GNN_LABELS: Where [our configs](training.md#our-configs) keep their labels. That page lists their other variables.
  A2GNN_MODELS: A folder that `a2gnn models --download --to` filled, for a machine with [no network](models.md#with-no-network).
  XDG_CACHE_HOME: The folder that holds our [cache](clusters.md#starting-again), in place of `~/.cache`.
  OMP_NUM_THREADS: Limits the [threads and workers](clusters.md#workers-on-the-cpu).

anywhere:
  data: The annotations, in any [format](inputs.md#formats) that is read.
  out: The [output folder](output.md).
  images: The folder of the images, if they are not beside the annotations.
  split: Use only the images of this split, or of this file of ids.
  classes: The class names in order, as a list or as a file with one a line.
  skip_bad: Leave out the images that have errors, and list them.
  encoding: The code page of files that are not UTF-8, such as `gbk`.
  exif: Whether the labelling tool `applied` or `ignored` EXIF rotations, where the files do not tell.
  supervision: "The kind of label: `box`, `scribble`, `point` or `tag`. Without it, the recipe's."
  weak: One path or several, with [scribbles, clicks or tags](weak_labels.md) that are kept apart from `data`.
  background: The [number](weak_labels.md#classes-as-numbers) that stands for the background in scribbles, clicks or tags, or `none` if the classes count from 0.
  unlabelled: The value, 0 or 255, of the pixels that a [scribble map](weak_labels.md#scribble-maps) leaves unmarked.
  saliency: A folder of grey PNGs that sharpen tags.
  masks: '[Your own masks](masks.md) for some of the images. They are kept, and teach.'
  config: A recipe's name, file or contents. Without it, [the folder decides](recipes.md#with-no-recipe-named).
  cfg_options: Changes to the config or recipe, by dotted key.
  device: Such as `cpu` or `cuda:1`. Without it, a GPU is used if there is one.
  seed: The seed of the random numbers.
  update: Label only what has changed, and train nothing.
  force: Train and label again, even what is up to date. Corrections are kept, and a resumed job labels nothing.
  amp: Run the networks in float16 on a GPU.
  workers: The number of processes on the CPU. Without it, as many as the cores and memory allow.
  checkpoint: A file of trained weights.
  init_cfg: "As in OpenMMLab, such as `dict(type='Pretrained', checkpoint=FILE)`. Weights that do not fit are an error."
  launcher: What started the processes of a distributed run.
  local_rank: The process's number on its machine. The launcher sets it.
  backbone: The config of a network that turns an image into feature maps, such as `EfficientNetLite`.
  frozen: Leave the backbone's weights as they are, and train only what sits on top.
  dropout: The share of features that is dropped at random in training.
  lr: The learning rate.
  weight_decay: The optimiser's weight decay.
  channels: The width of the layer. A²GNN sets it from `hidden`.
  crf: The config of a [DenseCRF](#densecrf).
  threshold: The probability from which a pixel counts as sure.
  superpixels: About how many superpixels an image is cut into.
  num_classes: The number of classes, with the background.

a2gnn label: &input
  cfg_options: Changes to the recipe, by [dotted key](parts.md).
a2gnn check: *input
a2gnn export:
  format: Use `labelme` or `cvat` to edit masks, and `coco` or `yolo` for a data set to train on.
a2gnn demo:
  out: The output folder.
tools/train.py: &launched
  config: An mmseg or mmdet config.
  resume: Go on from this checkpoint, or without a name from the latest one.
  work_dir: "The folder for logs and checkpoints; default: `work_dirs/CONFIG`"
  auto_scale_lr: Scale the learning rate by the batch size.
tools/test.py: *launched
tools/train_pixel_prior.py: &prior
  variant: Which EfficientNet-Lite is the backbone.
  steps: The number of training steps.
tools/train_box_prior.py:
  <<: *prior
  steps: The number of training steps in the second round.
tools/voc_instances_to_coco.py:
  root: A VOC root, such as `data/VOCdevkit/VOC2012`.
  split: A list in `ImageSets/Segmentation`.
  out: "The file to write; default: `ROOT/instances_SPLIT.json`"

Schedule:
  min_steps: Train for at least this many steps, however small the data set is.
  max_steps: Train for at most this many steps.
AffinityGraph:
  radius: Each node is joined to those that are at most this many nodes away.
  train_radius: The same distance while the CNN trains, if it differs.
  regulariser: The weight of the paper's second affinity loss, `L_Ar`.
  disc: Make the window round, and not square.
StackedNodes:
  signed: The features may be negative, so divide them by their length.
CompactNodes:
  rank: How many directions are kept of each of the backbone's maps.
  colour_weight: Multiplies the colour features, and 0 leaves them out.
ResNet38:
  pretrained: The file of ImageNet weights.
FitSettings:
  hidden: The number of features in each layer.
  depth: The number of attention layers.
  layer: "The layer's config: `AffinityAttention`, `GCNLayer` or `GATLayer`."
  regulariser_radius: How many nodes far the regulariser looks.
RandomWalk:
  power: Edges are raised to this power, so a higher one spreads labels less far.
  steps: The number of steps of the walk.
  alpha: A higher value gives the background less to start with.
Mixture:
  parts: The configs of the propagations.
  weights: One weight for each part.
DenseCRF:
  iterations: The number of rounds.
BoxFusion:
  labels: Which of the paper's label maps teaches A²GNN.
  affinity_labels: Which of them teaches the affinity CNN.
  rounds: GrabCut's iterations.
  max_side: GrabCut sees a crop of at most this many pixels a side.
GrabCutSeeds:
  rounds: GrabCut's iterations.
  max_side: GrabCut sees a crop of at most this many pixels a side.
  min_fill: A mask that keeps less than this share of its box becomes the whole box.
TagFusion:
  low: Pixels less salient than this are background.
  high: An object's pixels must be more salient than this.
CamSeeds:
  crop_size: The side of the training crops, in pixels.
  max_zoom: Training images are enlarged by a random factor up to this.
LinearCAM:
  channels: The width of the backbone's last map. `DecoderSeeds` sets it.
build_labelled:
  dataset: The config of your own data set.
MaskAPrMetric:
  ann_file: The COCO file with the human masks.
  thresholds: The IoUs at which a mask counts as right.
  collect_device: Where the ranks' results are gathered, as in mmengine.
  prefix: Put before the names of the figures, as in mmengine.
DenseCRFMetric:
  metrics: The configs of the metrics that score the refined masks.
DeepLabV2Head:
  in_channels: The width of the backbone's map.
  dilations: One classifier is made for each of these.
TreeFCNHead:
  groups: The channels are filtered in this many groups.
LogitsTTAModel:
  module: The segmentor to wrap, as for mmseg's `SegTTAModel`.
  data_preprocessor: As for mmseg's `SegTTAModel`.
