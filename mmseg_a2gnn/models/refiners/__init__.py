"""What finishes a mask: the CRF, and the split into instances. Importing this registers them."""

from . import crf, instances, sam_edges, sam_objects
