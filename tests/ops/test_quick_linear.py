import pickle

import torch
import torch.nn.functional as F
from support import assert_close

from mmseg_a2gnn.ops.quick_linear import QuickLinear


def test_it_is_near_the_exact_product_also_when_copied_or_changed():
    torch.manual_seed(0)
    layer, x = QuickLinear(96, 40).requires_grad_(False), torch.randn(3, 5, 96)
    x[0, 0] = x.max() * layer.weight[0].sign()  # the largest sums, which must not overflow
    for _ in range(2):
        assert_close(layer(x), F.linear(x, layer.weight, layer.bias).numpy(), 0.02)
        assert torch.equal(pickle.loads(pickle.dumps(layer))(x), layer(x))
        layer.weight.mul_(-2)


def test_it_is_exact_where_a_gradient_is_wanted_or_int8_is_missing(monkeypatch):
    layer, x = QuickLinear(6, 4).double(), torch.randn(3, 6).double().requires_grad_()
    assert torch.autograd.gradcheck(layer, x)
    monkeypatch.delattr(torch, "quantize_per_channel")
    with torch.no_grad():
        assert torch.equal(layer(x), F.linear(x, layer.weight, layer.bias))
