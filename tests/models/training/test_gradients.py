import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import torch

from mmseg_a2gnn.models.training.gradients import set_gradients, total


def test_terms_side_by_side_give_the_gradients_of_their_sum():
    torch.manual_seed(0)
    shared, own, unused = parameters = [torch.randn(50, requires_grad=True) for _ in range(3)]

    def term(scale):
        time.sleep(0.02 / scale)  # so that the first ends last
        return (shared * scale).sin().sum() + ((own * shared).sum() if scale == 3 else 0)

    terms, found = [partial(term, scale) for scale in (1, 3, 7, 11)], []
    for threads in 1, 4:
        with ThreadPoolExecutor(threads) as pool:
            set_gradients(terms, parameters, pool)
        assert unused.grad is None
        found.append(torch.stack([shared.grad, own.grad]))
    assert torch.equal(*found)
    shared.grad = own.grad = None
    total(terms).backward()
    torch.testing.assert_close(found[0], torch.stack([shared.grad, own.grad]))
